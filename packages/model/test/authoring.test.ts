import * as T from "@fsvi/tensor-core";
import { check, expectClose } from "#testing";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import {
  adam,
  categorical,
  DataError,
  gaussian,
  layeredNetwork,
  load,
  map,
  mlp,
  ModelFileError,
  OptionError,
  poisson,
  save,
  train,
} from "../src";
import {
  defineComponent,
  defineKernel,
  defineLayer,
  defineLikelihood,
  defineMeanFunction,
  linearize,
  normalLaw,
  parseOptions,
  runWorkSync,
  solveIteratively,
  startFit,
} from "../src/authoring";
import { quadrants, wave } from "../src/conformance/support";

const data = wave(30, 1);
const quick = { network: mlp({ hidden: [4] }), steps: 20 };
const predictions = (posterior) => {
  const { mean, variance } = posterior.predict(data.x);
  return [mean, variance];
};

const normal = defineLikelihood({
  type: "gaussian",
  schema: z.object({ variance: z.number().positive() }),
  create: ({ variance }, targets) => ({
    law: (_, f) => normalLaw(f, T.cast(T.div(variance, T.square(targets.scale)), f.dtype)),
  }),
});

const gain = defineLayer({
  type: "gain",
  schema: z.object({ factor: z.number().default(2) }),
  apply: (x, { factor }, context) =>
    context.linear(x, {
      weightShape: [x.shape[1]],
      apply: ({ weight, bias }, h) => T.add(T.mul(T.mul(h, weight), factor), bias),
    }),
});

const slope = defineMeanFunction({
  type: "slope",
  schema: z.object({ by: z.number() }),
  evaluate: (x, { by }) => T.mul(T.slice(x, 0, 1, 1), by),
});

const tiny = defineComponent({
  kind: "network",
  type: "tiny",
  create(_, identity) {
    function build(...sizes) {
      const inner = mlp({ hidden: [2] }).build(...sizes);
      const architecture = { ...inner, network: identity, withStatistics: () => architecture };
      return architecture;
    }
    return { build };
  },
});

describe.each([
  ["likelihood", "gaussian", normal, { likelihood: normal({ variance: 0.3 }) }],
  ["layer", "gain", gain, { network: layeredNetwork({ layers: [gain(), { type: "dense" }] }) }],
  ["mean function", "slope", slope, { meanFunction: slope({ by: 3 }) }],
  ["network", "tiny", tiny, { network: tiny() }],
])("a custom %s", async (kind, type, factory, options) => {
  const method = map({ ...quick, ...options });
  const posterior = await method.fit(data);
  const bytes = save(posterior);

  test.each([
    ["its factory", { parts: [factory] }],
    ["a part that holds it", { parts: Object.values(options) }],
    ["a method that holds it", { methods: [method] }],
  ])("reloads from %s", (_, given) => {
    const loaded = load(bytes, given);
    expect(predictions(loaded)).toEqual(predictions(posterior));
    expect(save(loaded)).toEqual(bytes);
  });

  test("is named when it is missing, and no built-in namesake stands in", () => {
    expect(() => load(bytes)).toThrow(ModelFileError);
    expect(() => load(bytes)).toThrow(`needs the ${kind} "${type}"`);
  });
});

describe("loading", () => {
  const plain = (variance) => ({ ...gaussian(), toJSON: () => ({ type: "plain", variance }) });

  test("a part written as a plain object must be the one that was saved", async () => {
    const posterior = await map({ ...quick, likelihood: plain(1) }).fit(data);
    const bytes = save(posterior);
    expect(predictions(load(bytes, { parts: [plain(1)] }))).toEqual(predictions(posterior));
    expect(() => load(bytes, { parts: [plain(2)] })).toThrow(/"variance":1.*"variance":2/);
    expect(() => load(bytes)).toThrow('needs the likelihood "plain"');
  });

  test("parts are on offer only while their file is read", async () => {
    const bytes = save(await map({ ...quick, meanFunction: slope({ by: 1 }) }).fit(data));
    load(bytes, { parts: [slope] });
    expect(() => load(bytes)).toThrow(/"slope"/);
    expect(() => map({ meanFunction: slope({ by: 1 }).toJSON() })).toThrow(/Pass the part itself/);
  });

  test("a factory whose options have changed is not called damage", async () => {
    const bytes = save(await map({ ...quick, meanFunction: slope({ by: 1 }) }).fit(data));
    const changed = defineMeanFunction({ type: "slope", evaluate: (x) => x });
    expect(() => load(bytes, { parts: [changed] })).toThrow(/does not take the options.*"by"/);
  });

  test("what is passed in the wrong place is named", async () => {
    const bytes = save(await map(quick).fit(data));
    expect(() => load(bytes, { parts: [map] })).toThrow(/parts\[0\].*belongs in methods/);
    expect(() => load(bytes, { methods: [slope] })).toThrow(/belong in parts/);
    expect(() => load(bytes, { part: [slope] })).toThrow(/unknown option "part"/);
  });

  test("an option that JSON would lose is refused", () => {
    const lossy = defineMeanFunction({
      type: "lossy",
      schema: z.object({ f: z.custom() }),
      evaluate: (x, { f }) => f(x),
    });
    expect(() => lossy({ f: T.sin })).toThrow(/option "f" is not JSON/);
  });
});

describe("defineLikelihood", () => {
  test("an option in the user's units keeps them", async () => {
    const scaled = { x: data.x, y: data.y.map((y) => 1000 * y) };
    const posterior = await map({ ...quick, likelihood: normal({ variance: 400 }) }).fit(scaled);
    expectClose(posterior.predict([[0, 0]]).variance, [400], 1e-9);
  });

  const information = (likelihood, f, y) => {
    const factor = likelihood.fisherFactor({}, f, y);
    return T.sum(T.mul(T.expandDims(factor, -1), T.expandDims(factor, -2)), 0);
  };

  test("the default curvatures are the known ones", () => {
    const softmax = defineLikelihood({
      type: "softmax",
      task: "classification",
      create: () => ({ logProbabilities: (f) => T.logSoftmax(f) }),
    });
    check(
      fc.property(fc.nat(), (seed) => {
        const [f, y] = T.unstack(T.randomNormal(T.randomKey(seed), [2, 4, 3]));
        expectClose(information(softmax(), f, y), information(categorical(), f, y));
        const expected = T.broadcastTo(T.div(T.eye(3), 0.3), [4, 3, 3]);
        expectClose(information(normal({ variance: 0.3 }), f, y), expected);
      }),
      5,
    );
  });
});

describe("defineKernel", () => {
  const polynomial = defineKernel({
    type: "polynomial",
    schema: z.object({ degree: z.int().default(2) }),
    hyperparameters: { offset: { default: 3 } },
    gram: (a, b, { offset }, { degree }) =>
      T.pow(T.add(T.matmul(a, T.transpose(b)), offset), degree),
  });

  test("its default diagonal is the Gram matrix's, and its options survive fitting", () => {
    const kernel = polynomial({ variance: 2, degree: 3 }).withParams({ offset: T.scalar(0) });
    expectClose(kernel.diagonal([[1], [2]]), [16, 250]);
    expect(kernel.toJSON()).toEqual({
      type: "polynomial",
      custom: true,
      degree: 3,
      variance: 2,
      offset: 1,
    });
  });

  test("a formula of the wrong shape is never broadcast", () => {
    const wrong = defineKernel({ type: "wrong", hyperparameters: {}, gram: (a) => a });
    expect(() => wrong().gram([[1], [2]])).toThrow(/wrong: gram gave the shape \[2,1\]/);
  });

  test("bad options and reserved names are refused", () => {
    expect(() => polynomial({ offset: -1 })).toThrow(OptionError);
    expect(() => polynomial({ degre: 1 })).toThrow(/unknown option "degre"/);
    expect(() => defineKernel({ type: "a", hyperparameters: { type: {} } })).toThrow(
      /named "type"/,
    );
  });
});

describe("defineLayer", () => {
  const build = (...layers) => layeredNetwork({ layers, dtype: "float64" }).build([2], 1);

  test("its weights have the Jacobian that differentiation gives", () => {
    const net = build(gain({ activation: "tanh" }), { type: "dense" });
    const weights = net.init(T.randomKey(0));
    const x = T.tensor([[0.3, -0.5]]);
    const gradient = T.grad((w) => T.sum(net.apply(w, x)))(weights);
    const ones = T.treeMap((leaf) => T.ones(leaf.shape), weights);
    expectClose(linearize(net, weights, x).variance(ones), T.sum(T.square(T.ravelTree(gradient))));
    expect(Object.keys(weights)).toEqual(["gain0", "dense0"]);
  });

  test("it reads the layers that it names", () => {
    const product = defineLayer({
      type: "product",
      apply: (_, __, { inputs }) => T.mul(...inputs),
    });
    const net = build({ type: "identity", name: "copy" }, product({ inputs: ["copy", "input"] }), {
      type: "dense",
    });
    const weights = { dense0: { weight: T.ones([2, 1]), bias: T.zeros([1]) } };
    expectClose(net.apply(weights, T.tensor([[3, 4]])), [25]);
  });

  test("two sets of weights in one layer are refused", () => {
    const twice = defineLayer({ type: "twice", apply: (x, _, { dense }) => dense(dense(x, 2)) });
    expect(() => build(twice())).toThrow(/"twice0" asks for weights twice/);
  });
});

describe("a mean function", () => {
  test("shifts the whole predictive of the residuals' model", async () => {
    const trend = data.x.map(([a]) => 4 * a);
    const shifted = data.y.map((y, i) => y + trend[i]);
    const residuals = shifted.map((y, i) => y - trend[i]);
    const plain = await map(quick).fit({ x: data.x, y: residuals });
    const posterior = await map({ ...quick, meanFunction: slope({ by: 4 }) }).fit({
      x: data.x,
      y: shifted,
    });
    const addTrend = (values) => values.map((value, i) => value + trend[i]);
    const p = posterior.predict(data.x);
    const q = plain.predict(data.x);
    expectClose([p.mean, p.quantile(0.2)], [addTrend(q.mean), addTrend(q.quantile(0.2))]);
    expectClose(
      [p.variance, p.logProb(shifted), p.cdf(shifted)],
      [q.variance, q.logProb(residuals), q.cdf(residuals)],
    );
    expectClose(posterior.sampleFunctions(data.x), plain.sampleFunctions(data.x).map(addTrend));
    expect(posterior.predict([]).mean).toEqual([]);
  });

  test("is refused where a shift changes the likelihood, or its values are unusable", async () => {
    const meanFunction = slope({ by: 1 });
    const counts = { x: [1, 2], y: [1, 2] };
    await expect(map({ meanFunction, likelihood: poisson() }).fit(counts)).rejects.toThrow(
      /poisson/,
    );
    await expect(map({ meanFunction }).fit(quadrants(20, 1))).rejects.toThrow(/categorical/);
    await expect(map({ meanFunction }).fit({ x: [1], y: [[1, 2]] })).rejects.toThrow(
      /"slope" has the shape/,
    );
    const logarithm = defineMeanFunction({ type: "log", evaluate: (x) => T.log(x) });
    await expect(map({ meanFunction: logarithm() }).fit({ x: [1, -1], y: [1, 2] })).rejects.toThrow(
      /"log" has NaN at row 1/,
    );
  });
});

test("an alias sets its option, outranks a preset, and cannot be given beside it", () => {
  const alias = { of: "variance", convert: (precision) => 1 / precision };
  const schema = z.strictObject({
    variance: z.number().default(1),
    precision: z.number().positive().optional().meta({ alias }),
  });
  expect(parseOptions("f", schema, { precision: 4 }, { variance: 9 })).toEqual({ variance: 0.25 });
  expect(parseOptions("f", schema, { variance: undefined }, { variance: 9 })).toEqual({
    variance: 9,
  });
  expect(() => parseOptions("f", schema, { precision: 0 })).toThrow(/option "precision"/);
  expect(() => parseOptions("f", schema, { precision: 1, variance: 1 })).toThrow(/Give only one/);
});

test.each([
  ["steps", 0],
  ["steps", 10.5],
  ["steps", Infinity],
  ["batchSize", 0],
  ["patience", NaN],
  ["validationFraction", 1],
  ["optimizer", undefined],
])("train refuses %s of %s", async (name, value) => {
  const objective = {
    params: T.scalar(1),
    data: { x: T.ones([2, 1]), y: T.ones([2, 1]) },
    loss: (p) => T.square(p),
  };
  const settings = {
    steps: 2,
    batchSize: 1,
    optimizer: adam(),
    validationFraction: 0,
    patience: 1,
  };
  await expect(train(objective, { ...settings, [name]: value }, startFit())).rejects.toThrow(
    `option "${name}"`,
  );
});

test("a key of the data that would be ignored is named", async () => {
  await expect(map(quick).fit({ ...data, weights: data.y })).rejects.toThrow(DataError);
  await expect(map(quick).fit({ ...data, classes: [0, 1] })).rejects.toThrow(/ignore "classes"/);
});

test("a residual of NaN is never convergence", () => {
  const limits = { tolerance: 1e-6, maxIterations: 10 };
  const solve = (apply, b) => runWorkSync(solveIteratively(apply, T.tensor(b), limits));
  expect(() => solve((v) => T.mul(v, NaN), [[1], [2]])).toThrow(T.NumericalError);
  expect(() => solve((v) => v, [[NaN], [2]])).toThrow(T.NumericalError);
  expectClose(
    solve(
      (v) => T.mul(v, 2),
      [
        [1, 0],
        [2, 0],
      ],
    ).solution,
    [
      [0.5, 0],
      [1, 0],
    ],
  );
});
