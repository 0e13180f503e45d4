// Each structure against dense algebra on a Jacobian that was found without our factors.
import { gaussian, load, mlp, save, trainedNetwork } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import { check, expectClose } from "#testing";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { laplace } from "../src";
import {
  classData,
  CONVOLUTIONAL,
  dense,
  denseCovariance,
  FIXED,
  gaussNewton,
  jacobian,
  normal,
  randomNetwork,
} from "./support";

const PRECISION = 0.7;
const fit = (network, data, options, seed) =>
  laplace({ network, priorPrecision: PRECISION, ...FIXED, ...options }).fit(data, { seed });

describe.each([
  ["dense", randomNetwork([dense(4), dense(5)], [2], 3)],
  ["convolutional", randomNetwork(CONVOLUTIONAL, [3, 4, 2], 3)],
])("a %s network", (_, network) => {
  const { inputShape, layers } = network.architecture;
  const data = classData(7, inputShape, 3);
  const probe = normal(9, [3, ...inputShape]);
  const g = gaussNewton(network, data.x);
  const j = jacobian(network, probe);
  const size = g.shape[0];
  const expectCurvature = (posterior, curvature, rows = j, tolerance = 1e-10) => {
    for (const outputs of [
      [0, 0],
      [1, 2],
    ])
      expectClose(
        posterior.covariance(probe, ...outputs),
        denseCovariance(rows, curvature, PRECISION, ...outputs),
        tolerance,
      );
  };
  const logDetRatio = (curvature) => T.logDet(T.addDiagonal(T.div(curvature, PRECISION), 1)).item();

  test.each(["full", "gp", { type: "low-rank", rank: size }])("%j is exact", async (structure) => {
    const posterior = await fit(network, data, { structure });
    expectCurvature(posterior, g);
    const logLikelihood = T.sum(
      T.mul(T.logSoftmax(network.architecture.apply(network.weights, data.x)), T.oneHot(data.y, 3)),
    ).item();
    const norm = T.treeLeaves(network.weights).reduce(
      (total, leaf) => total + T.sum(T.square(leaf)).item(),
      0,
    );
    expectClose(
      posterior.logEvidence,
      logLikelihood - (PRECISION * norm + logDetRatio(g)) / 2,
      1e-10,
    );
  });

  test("diagonal is the diagonal, and has the lower evidence", async () => {
    const posterior = await fit(network, data, { structure: "diagonal" });
    expectCurvature(posterior, T.mul(g, T.eye(size)));
    expect(posterior.logEvidence).toBeLessThan((await fit(network, data)).logEvidence);
  });

  test("low rank keeps the leading eigenpairs", async () => {
    const { values, vectors } = T.eigh(g);
    const leading = T.slice(T.mul(vectors, T.sqrt(T.maximum(values, 0))), size - 3, size, 1);
    expectCurvature(
      await fit(network, data, { structure: { type: "low-rank", rank: 3, passes: 8 } }),
      T.gram(leading),
      j,
      1e-8,
    );
  });

  test("the empirical Fisher sums each row's squared gradient", async () => {
    const residual = T.sub(
      T.oneHot(data.y, 3),
      T.softmax(network.architecture.apply(network.weights, data.x)),
    );
    const gradients = T.sum(T.mul(jacobian(network, data.x), T.expandDims(residual, -1)), 1);
    expectCurvature(
      await fit(network, data, { curvature: "empirical-fisher" }),
      T.gram(T.transpose(gradients)),
    );
  });

  test("the sampled Fisher tends to the Gauss-Newton matrix", async () => {
    const copies = 3000;
    const rows = Array.from({ length: 7 * copies }, (_, i) => i % 7);
    const many = { ...data, x: T.gather(data.x, rows), y: rows.map((i) => data.y[i]) };
    const posterior = await fit(network, many, {
      curvature: "sampled-fisher",
      priorPrecision: PRECISION * copies,
    });
    expectClose(
      T.mul(T.tensor(posterior.covariance(probe)), copies),
      denseCovariance(j, g, PRECISION),
      2 / Math.sqrt(copies),
    );
  });

  test("a subnetwork takes the weights of least curvature, and the last layer its own", async () => {
    const order = [...T.diagonal(g).data().entries()].sort((a, b) => a[1] - b[1]).map(([i]) => i);
    const last = Array.from(
      { length: 3 * (layers.at(-1).weightShape[0] + 1) },
      (_, i) => size - 1 - i,
    );
    for (const [subset, places] of [
      [{ type: "subnetwork", size: 20 }, order.slice(0, 20)],
      [{ type: "subnetwork", size: 1e4 }, order],
      ["last-layer", last],
    ]) {
      expectCurvature(
        await fit(network, data, { subset }),
        T.gather(T.gather(g, places), places, 1),
        T.gather(j, places, 2),
      );
    }
  });

  test("independent outputs zero the kernel between classes", async () => {
    const apart = (all) =>
      T.reshape(T.mul(T.expandDims(all, 2), T.expandDims(T.eye(3), -1)), [all.shape[0], 3, -1]);
    const p = T.softmax(network.architecture.apply(network.weights, data.x));
    const lambda = T.mul(T.expandDims(p, -1), T.sub(T.eye(3), T.expandDims(p, 1)));
    const own = apart(jacobian(network, data.x));
    const curvature = T.sum(T.matmul(T.transpose(own, [0, 2, 1]), T.matmul(lambda, own)), 0);
    expectCurvature(
      await fit(network, data, { structure: { type: "gp", independentOutputs: true } }),
      curvature,
      apart(j),
    );
  });

  test("a subset of the data stands for all through its curvature, or through the prior", async () => {
    const rowCurvature = T.sub(
      1,
      T.sum(T.square(T.softmax(network.architecture.apply(network.weights, data.x))), 1),
    );
    const top = [...rowCurvature.data().entries()]
      .sort((a, b) => b[1] - a[1])
      .slice(0, 2)
      .map(([i]) => i);
    const part = gaussNewton(network, T.gather(data.x, top));
    const structure = { type: "gp", points: 2, select: "curvature" };
    expectCurvature(await fit(network, data, { structure }), T.mul(part, 3.5));
    const byPrior = await fit(network, data, { structure: { ...structure, scale: "prior" } });
    expectClose(byPrior.covariance(probe), denseCovariance(j, part, 3.5 * PRECISION), 1e-10);
  });

  const combinations = [
    "all",
    "last-layer",
    { type: "subnetwork", size: 12, select: "magnitude" },
  ].flatMap((subset) =>
    [
      "full",
      "kronecker",
      "diagonal",
      { type: "low-rank", rank: 4 },
      { type: "gp", points: 5 },
    ].flatMap((structure) =>
      ["gauss-newton", "empirical-fisher"].map((curvature) => ({ subset, structure, curvature })),
    ),
  );

  test.each(combinations)(
    "%j predicts by its own covariance, updates and is saved",
    async (options) => {
      const before = await fit(network, data, {
        ...options,
        tune: "evidence",
        priorGroups: "per-tensor",
      });
      const variances = T.stack(
        [0, 1, 2].map((c) => T.diagonal(T.tensor(before.covariance(probe, c)))),
        1,
      );
      const logits = T.div(
        network.architecture.apply(network.weights, probe),
        T.sqrt(T.add(T.mul(variances, Math.PI / 8), 1)),
      );
      expectClose(before.predict(probe).probabilities, T.softmax(logits), 1e-9);

      const more = { x: probe, y: [2, 2, 2] };
      const after = before.update(more);
      const likelihoodOf = (posterior) =>
        T.sum(T.log(T.tensor(posterior.predict(probe).probabilities.map((row) => row[2])))).item();
      expect(likelihoodOf(after)).toBeGreaterThan(likelihoodOf(before));
      const loaded = load(save(after), { methods: [laplace] });
      expect([loaded.predict(probe).probabilities, loaded.logEvidence]).toEqual([
        after.predict(probe).probabilities,
        after.logEvidence,
      ]);
    },
  );
});

describe("Kronecker factors", () => {
  const network = randomNetwork([dense(4)], [2], 3);
  const probe = normal(9, [3, 2]);
  const repeated = {
    x: T.broadcastTo(normal(3, [1, 2]), [5, 2]),
    y: [0, 1, 2, 0, 1],
    task: "classification",
  };
  const blockDiagonal = (sizes) => {
    const owner = T.tensor(sizes.flatMap((size, i) => Array(size).fill(i)));
    return T.mul(gaussNewton(network, repeated.x), T.equal(owner, T.expandDims(owner, 1)));
  };

  test.each([
    [false, [8, 4, 12, 3]],
    [true, [12, 15]],
  ])("are exact for one input repeated (jointBias %s)", async (jointBias, sizes) => {
    const posterior = await fit(network, repeated, { structure: { type: "kronecker", jointBias } });
    expectClose(
      posterior.covariance(probe, 1, 2),
      denseCovariance(jacobian(network, probe), blockDiagonal(sizes), PRECISION, 1, 2),
      1e-10,
    );
  });

  test("of a convolution average its patches, and sum its sensitivities", async () => {
    // Each patch of a constant image is the same, so that the factors are exact but for the positions' cross terms.
    const layers = [{ type: "conv", filters: 1, size: 1 }, { type: "globalAveragePool" }];
    const weights = {
      conv0: { weight: [[[[1]]]], bias: [0] },
      dense0: { weight: [[1]], bias: [0] },
    };
    const pooled = trainedNetwork({
      network: randomNetwork(layers, [2, 2, 1], 1).architecture.network,
      inputShape: [2, 2, 1],
      outputs: 1,
      weights,
    });
    const posterior = await fit(
      pooled,
      { x: T.full([3, 2, 2, 1], 2), y: [0, 0, 0] },
      { structure: "kronecker", likelihood: gaussian({ noiseVariance: 1 }) },
    );
    // Three rows: the filter has 4 · 12 / 16, its bias 3, the dense weight 12 and its bias 3.
    const expected =
      4 / (3 + PRECISION) + 1 / (3 + PRECISION) + 4 / (12 + PRECISION) + 1 / (3 + PRECISION);
    expectClose(posterior.predict(T.full([1, 2, 2, 1], 2)).epistemicVariance, [expected]);
  });

  test.each([
    ["plain", 1],
    ["balanced", Math.sqrt(6)],
  ])("with %s damping add the prior's root to each", async (damping, balance) => {
    const linear = randomNetwork([], [2], 3);
    const data = classData(6, [2], 3);
    const p = T.softmax(linear.architecture.apply(linear.weights, data.x));
    const outputs = T.sub(T.mul(T.eye(3), T.sum(p, 0)), T.gram(T.transpose(p)));
    const inverse = (matrix, shift) => T.factorize(T.addDiagonal(matrix, shift)).inverse();
    const ofInputs = T.matmul(
      T.matmul(
        probe,
        inverse(T.mul(T.gram(T.transpose(data.x)), balance / 6), Math.sqrt(PRECISION)),
      ),
      T.transpose(probe),
    );
    const expected = T.add(
      T.mul(ofInputs, inverse(T.div(outputs, balance), Math.sqrt(PRECISION)).toArray()[0][1]),
      inverse(outputs, PRECISION).toArray()[0][1],
    );
    expectClose(
      (await fit(linear, data, { structure: { type: "kronecker", damping } })).covariance(
        probe,
        0,
        1,
      ),
      expected,
      1e-10,
    );
  });
});

test.each(["full", "kronecker", "diagonal", "gp", { type: "low-rank", rank: 2 }])(
  "functions drawn under %j have its covariance",
  async (structure) => {
    const network = randomNetwork([dense(4)], [2], 1);
    const probe = normal(9, [3, 2]);
    const count = 4000;
    const posterior = await fit(
      network,
      { x: normal(1, [6, 2]), y: normal(2, [6]) },
      { structure },
    );
    const draws = T.sub(
      T.tensor(posterior.sampleFunctions(probe, { count })),
      T.tensor(posterior.predict(probe).mean),
    );
    const covariance = T.tensor(posterior.covariance(probe));
    expectClose(
      T.div(T.gram(T.transpose(draws)), count),
      covariance,
      4 * Math.sqrt(2 / count),
      T.max(covariance).item(),
    );
  },
);

test("more data never widens a posterior, in any exact structure", () =>
  check(
    fc.asyncProperty(
      fc.nat(1000),
      fc.integer({ min: 1, max: 8 }),
      fc.constantFrom("full", "gp"),
      async (seed, rows, structure) => {
        const network = randomNetwork([dense(3)], [2], 1, seed);
        const probe = normal(seed + 1, [4, 2]);
        const before = await fit(
          network,
          { x: normal(seed + 2, [rows, 2]), y: normal(seed + 3, [rows]) },
          { structure },
        );
        const [wide, narrow] = [
          before,
          before.update({ x: normal(seed + 4, [2, 2]), y: [0, 1] }),
        ].map((p) => p.predict(probe).epistemicVariance);
        expect(
          narrow.every((variance, i) => variance > 0 && variance <= wide[i] * (1 + 1e-9)),
        ).toBe(true);
      },
    ),
    15,
  ));

test("a matrix that would not fit is refused before training, with its size and a cheaper way", async () => {
  const data = { x: normal(1, [9000, 2]), y: normal(2, [9000]) };
  const onProgress = () => expect.unreachable();
  const refusal = (options) =>
    laplace({ network: mlp({ hidden: [100, 100] }), subset: "all", ...options }).fit(data, {
      onProgress,
    });
  await expect(refusal({ structure: "full" })).rejects.toThrow(
    /10501 × 10501 \(0.88 GB\).*kronecker/,
  );
  await expect(refusal({ structure: "gp" })).rejects.toThrow(/9000 × 9000.*structure.points/);
  await expect(refusal({ network: mlp({ hidden: [9000] }) })).rejects.toThrow(
    /layer "dense0".*diagonal/,
  );
});

test("a wide last layer needs no Jacobian, which would have 4e7 entries a row", async () => {
  const network = randomNetwork([dense(128)], [2], 550);
  const posterior = await fit(network, classData(40, [2], 550), {
    subset: "last-layer",
    structure: "diagonal",
    predictiveSamples: 2,
  });
  expectClose(T.sum(T.tensor(posterior.predict([[0, 1]]).probabilities)), 1);
});
