// A user's own parts, in every method that takes their kind.
import { createRequire } from "node:module";
import { loadLearner, replay, saveLearner } from "@fsvi/continual";
import { exactGp } from "@fsvi/gp";
import { layeredNetwork, load, map, OptionError, save, studentT, volatility } from "@fsvi/model";
import * as authoring from "@fsvi/model/authoring";
import {
  gaussianWeightPrior,
  gpPrior,
  loadWeightPrior,
  rbf,
  saveWeightPrior,
  sum,
} from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import { fsEb, fsvi, gfsvi, mfvi, vogn } from "@fsvi/vi";
import { expectClose } from "#testing";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { factories } from "../src/registry";
import { configure } from "../src/settings";

/** The same parts from either copy of the packages. */
function defineParts(A, T) {
  const cauchy = A.defineKernel({
    type: "cauchy",
    hyperparameters: { lengthscale: "lengthscale" },
    gram: (a, b, { lengthscale }) =>
      T.div(1, T.add(1, T.squaredDistance(T.div(a, lengthscale), T.div(b, lengthscale)))),
  });
  const censored = A.defineLikelihood({
    type: "censored",
    schema: z.object({ limit: z.number() }),
    create(options, targets) {
      const limit = A.standardize(T.scalar(options.limit), targets);
      const law = ({ logNoise }, f) => A.normalLaw(f, T.exp(logNoise));
      return {
        init: (y) => ({ logNoise: T.full([y.shape[1]], -1) }),
        law,
        observedLogProb(params, f, y) {
          const logSurvival = T.logNormalCdf(
            T.div(T.sub(f, y), T.exp(T.mul(params.logNoise, 0.5))),
          );
          return T.where(
            T.lessEqual(T.cast(limit, y.dtype), y),
            logSurvival,
            law(params, f).logProb(y),
          );
        },
      };
    },
  });
  const gated = A.defineLayer({
    type: "gated",
    apply(x, _, context) {
      const both = context.dense(x, 6);
      return T.mul(T.slice(both, 0, 3, -1), T.sigmoid(T.slice(both, 3, 6, -1)));
    },
  });
  const steep = A.defineMeanFunction({ type: "steep", evaluate: (x) => T.mul(x, 1000) });
  return { cauchy, censored, gated, steep };
}

const parts = defineParts(authoring, T);
const { cauchy, censored, gated, steep } = parts;

const x = Array.from({ length: 24 }, (_, i) => i / 4);
const y = x.map((t, i) => Math.min(10 * Math.sin(t) + Math.sin(i * i), 8));
const gatedNetwork = (layer) => layeredNetwork({ layers: [layer, { type: "dense" }] });

const BRIEF = {
  network: { type: "mlp", hidden: [3] },
  steps: 4,
  pretraining: { steps: 2 },
  matching: { steps: 1, criticSteps: 1, criticHidden: [2], functions: 4, contextPoints: 4 },
  refinement: { steps: 2 },
  chains: 1,
  warmup: 4,
  draws: 4,
  thin: 1,
  maxDepth: 2,
  maxIterations: 3,
  members: 2,
  particles: 2,
  predictiveSamples: 4,
  inducingPoints: 6,
  neighbors: 3,
  contextPoints: 4,
  stages: 1,
  samplingSteps: 80,
  mapSteps: 2,
  criticSteps: 1,
  unitSteps: 2,
  units: 2,
  evidenceSteps: 2,
  rounds: 1,
  burnIn: 0,
};

function createBriefly(factory, options) {
  const { name, schema } = factory.definition;
  // Its network is a trained one, whose features it reads.
  const isOwn = ([option]) => option in schema.shape && !(name === "nngp" && option === "network");
  return factory({ ...Object.fromEntries(Object.entries(BRIEF).filter(isOwn)), ...options });
}

const regressors = factories.filter(({ definition }) => definition.tasks.includes("regression"));
const listTakers = (option) =>
  regressors
    .filter(({ definition }) => option in definition.schema.shape)
    .map((factory) => [factory.definition.name, factory]);

async function expectReload(factory, options, type, data = { x, y }) {
  const posterior = await createBriefly(factory, options).fit(data);
  const bytes = save(posterior);
  const loaded = load(bytes, { methods: [factory], parts: Object.values(parts) });
  expect(loaded.predict(x).mean).toEqual(posterior.predict(x).mean);
  expect(loaded.predict(x).variance).toEqual(posterior.predict(x).variance);
  expect(() => load(bytes, { methods: [factory] })).toThrow(`"${type}", which is not built in`);
  return loaded;
}

describe.each([
  {
    type: "cauchy",
    option: "kernel",
    part: sum(cauchy(), rbf()),
    // These two have an option of that name, which is one of a few words.
    others: ["svgd", "rf-dgp"],
    refusals: {},
  },
  {
    type: "censored",
    option: "likelihood",
    part: censored({ limit: 8 }),
    others: [],
    refusals: { ulisse: /Gaussian/ },
  },
  {
    type: "gated",
    option: "network",
    part: gatedNetwork(gated()),
    others: ["nngp"],
    refusals: { lula: /built-in layers/ },
  },
])("a custom $option", ({ type, option, part, others, refusals }) => {
  test.each(listTakers(option).filter(([name]) => !others.includes(name)))(
    "in %s is fitted, saved and loaded, or refused with the reason",
    async (name, factory) => {
      const attempt = expectReload(factory, { [option]: part }, type);
      await (name in refusals ? expect(attempt).rejects.toThrow(refusals[name]) : attempt);
    },
  );
});

describe("a mean function", () => {
  const trending = { x, y: y.map((value, i) => value + 1000 * x[i]) };

  test("is taken by every regression method but auto", () => {
    const lacking = regressors.filter(({ definition }) => !definition.schema.shape.meanFunction);
    expect(lacking.map(({ definition }) => definition.name)).toEqual(["auto"]);
  });

  test.each(listTakers("meanFunction"))("is what %s extrapolates along", async (_, factory) => {
    const loaded = await expectReload(factory, { meanFunction: steep() }, "steep", trending);
    expectClose(loaded.predict([8]).mean, [8000], 0.05);
  });

  test("is in updates and pathwise functions", async () => {
    const posterior = await exactGp({ meanFunction: steep() }).fit(trending);
    expectClose(posterior.pathwise({ count: 1 })([20]), [20_000], 0.01);
    expectClose(posterior.update({ x: [20], y: [20_005] }).predict([20]).mean, [20_005], 1e-4);
  });
});

test("a missing method is named with its package", async () => {
  const named = [];
  for (const factory of regressors.filter(({ definition }) => definition.format)) {
    const options = factory.definition.name === "auto" ? { budget: 1 } : {};
    const bytes = save(await createBriefly(factory, options).fit({ x, y }));
    const [, name, source] = /Import (\w+) from (\S+),/.exec(catchMessage(() => load(bytes)));
    named.push([(await import(source))[name], factory]);
  }
  expect(named.length).toBeGreaterThan(20);
  for (const [exported, factory] of named) expect(exported).toBe(factory);
});

function catchMessage(attempt) {
  try {
    attempt();
  } catch (error) {
    return error.message;
  }
}

test("a learner reloads with its custom layer", async () => {
  const learner = await replay({ network: gatedNetwork(gated()), steps: 4 }).learn({ x, y });
  const bytes = saveLearner(learner);
  expect(saveLearner(loadLearner(bytes, { parts: [gated] }))).toEqual(bytes);
  expect(() => loadLearner(bytes)).toThrow('needs the layer "gated"');
});

test("a custom weight prior reloads", () => {
  const narrow = authoring.defineComponent({
    kind: "weight prior",
    type: "narrow",
    create: () => ({ bind: gaussianWeightPrior({ variance: 0.01 }).bind }),
  });
  const text = saveWeightPrior(narrow());
  expect(saveWeightPrior(loadWeightPrior(text, { parts: [narrow] }))).toBe(text);
  expect(() => loadWeightPrior(text)).toThrow('needs the weight prior "narrow"');
});

describe("a kernel's variance", () => {
  const kernel = rbf({ variance: 9, lengthscale: 1 });
  const rename = (likelihood) => ({ ...likelihood, toJSON: () => ({ type: "mine" }) });

  test.each([studentT(), rename(studentT()), censored({ limit: 8 })])(
    "is in the target's units under any location likelihood (%#)",
    async (likelihood) => {
      const posterior = await exactGp({ kernel, likelihood, optimize: false }).fit({ x, y });
      // The predictive is over 200 stratified draws, which have the exact variance.
      expectClose(posterior.predict([100]).epistemicVariance, [9], 1e-5);
    },
  );

  test("has no unit where the likelihood says so, in a prior on functions too", async () => {
    const problem = authoring.prepareProblem({ x, y }, { likelihood: volatility() });
    const prior = await gpPrior(kernel, { optimize: false }).fit(problem, authoring.startFit());
    expectClose(prior.covariance(T.zeros([1, 1])), [9]);
  });
});

describe("CommonJS beside ESM", () => {
  const require = createRequire(import.meta.url);
  const other = defineParts(require("@fsvi/model/authoring"), require("@fsvi/tensor-core"));
  const createMethods = (from) => [
    exactGp({ kernel: from.cauchy(), likelihood: from.censored({ limit: 8 }), maxIterations: 3 }),
    createBriefly(gfsvi, {
      network: gatedNetwork(from.gated()),
      prior: gpPrior(from.cauchy()),
      meanFunction: from.steep(),
    }),
  ];

  test.each([0, 1])(
    "parts of one copy give the same file in a method of the other (%i)",
    async (i) => {
      const bytes = save(await createMethods(parts)[i].fit({ x, y }));
      const mixed = await createMethods(other)[i].fit({ x, y });
      expect(require("@fsvi/model").save(mixed)).toEqual(bytes);
      const loaded = require("@fsvi/model").load(bytes, {
        methods: [exactGp],
        parts: Object.values(parts),
      });
      expect(loaded.predict(x).mean).toEqual(mixed.predict(x).mean);
    },
  );

  test("errors are known by either", () => {
    expect(require("@fsvi/model").OptionError).not.toBe(OptionError);
    expect(() => other.cauchy({ variance: -1 })).toThrow(OptionError);
    expect(() => map({ steps: 0 })).toThrow(require("@fsvi/model").OptionError);
  });
});

test.each([
  [mfvi, "priorPrecision", 4, { priorVariance: 0.25 }],
  [fsvi, "priorPrecision", 4, { priorVariance: 0.25 }],
  [fsvi, "hiddenPriorPrecision", 4, { hiddenPriorVariance: 0.25 }],
  [fsEb, "priorPrecision", 4, { weightScale: 0.5 }],
  [vogn, "klWeight", 0.5, { tempering: 0.5 }],
  [vogn, "initialKlWeight", 0.5, { initialTempering: 0.5 }],
])(
  "the common name of an option sets what the earlier one does (%#)",
  (factory, name, value, earlier) => {
    const expected = JSON.stringify(factory(earlier).options);
    expect(JSON.stringify(factory({ [name]: value }).options)).toBe(expected);
    expect(JSON.stringify(configure(factory, [{ path: [name], value }]).options)).toBe(expected);
  },
);
