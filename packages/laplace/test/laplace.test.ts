import { bernoulli, gaussian, mlp, poisson, studentT, trainedNetwork } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import { expectClose } from "#testing";
import { describe, expect, test } from "vitest";
import { bridgeLogConcentrations, laplace, probitLogits } from "../src";
import {
  classData,
  dense,
  FIXED,
  line,
  normal,
  QUARTER,
  randomNetwork,
  THREE_POINTS,
} from "./support";

const fit = (network, options, data = THREE_POINTS) =>
  laplace({ network, likelihood: QUARTER, ...FIXED, ...options }).fit(data);

describe("linear regression", () => {
  const mode = line(24 / 41, 38 / 41);
  const expectExact = (posterior) => {
    const { mean, epistemicVariance, variance } = posterior.predict([3]);
    expectClose(
      [posterior.logEvidence, mean, epistemicVariance, variance],
      [-4.24147716, 2.68292683, 0.46341463, 0.71341463],
      1e-8,
    );
  };
  const exactStructures = ["full", "gp", "low-rank", { type: "kronecker", jointBias: true }];

  test.each(exactStructures)("is exact under %j", async (structure) =>
    expectExact(await fit(mode, { priorPrecision: 2, structure })),
  );

  test("is not under damping", async () => {
    const damped = await fit(mode, {
      priorPrecision: 2,
      structure: { type: "kronecker", jointBias: true, damping: "plain" },
    });
    expect(damped.predict([3]).epistemicVariance[0]).toBeLessThan(0.4);
  });

  test.each(exactStructures)("is the same in two parts under %j", async (structure) => {
    const first = await fit(
      line(16 / 22, 20 / 22),
      { priorPrecision: 2, structure },
      { x: [0, 1], y: [1, 2] },
    );
    expectClose(first.logEvidence, -3.28689398, 1e-8);
    expectExact(first.update({ x: [2], y: [2] }));
  });

  test("refinement finds the mode from anywhere, and stays at it", async () => {
    for (const network of [line(0, 0), mode])
      expectExact(await fit(network, { priorPrecision: 2, refine: "mode" }));
    const refined = await fit(line(0, 0), {
      priorPrecision: 2,
      refine: { type: "variational", steps: 2000, stepSize: 0.005 },
    });
    const { mean, epistemicVariance } = refined.predict([3]);
    expectClose(epistemicVariance, [0.46341463], 1e-8);
    // The mean wanders with a variance of β / 2 times the posterior's.
    expect(Math.abs(mean[0] - 2.68292683)).toBeLessThan(4 * Math.sqrt(0.0025 * 0.46));
  });

  test("has the same variance through the network, and another on the diagonal", async () => {
    const at = async (options) =>
      (await fit(line(76 / 129, 132 / 129), options)).predict([1]).epistemicVariance;
    expectClose([await at({}), await at({ structure: "diagonal" })], [10 / 129, 1 / 13 + 1 / 21]);
    expectClose(
      await at({ predictive: "network", predictiveSamples: 10_000 }),
      [10 / 129],
      4 * Math.sqrt(2 / 5000),
      0,
    );
  });

  test("curvature from some of the rows is scaled up", async () => {
    const posterior = await fit(
      line(0, 0),
      { curvatureRows: 2 },
      { x: Array(8).fill(0), y: Array(8).fill(0) },
    );
    expectClose(posterior.predict([0]).epistemicVariance, [1 / 33]);
  });
});

describe("tuning", () => {
  const network = randomNetwork([dense(4)], [2], 1);
  const data = { x: normal(1, [30, 2]), y: normal(2, [30]) };
  const noiseOf = (posterior) => {
    const { variance, epistemicVariance } = posterior.predict([[0, 0]]);
    return variance[0] - epistemicVariance[0];
  };

  test.each(
    ["full", "kronecker", "diagonal", "gp", "low-rank"].flatMap((structure) =>
      ["gauss-newton", "empirical-fisher"].map((curvature) => ({ structure, curvature })),
    ),
  )("by the evidence finds its maximum under %j, as refitting confirms", async (options) => {
    const tuned = await fit(
      network,
      { ...options, tune: "evidence", likelihood: gaussian() },
      data,
    );
    const refit = async (a, b) =>
      (
        await fit(
          network,
          {
            ...options,
            priorPrecision: a * tuned.priorPrecision[0],
            likelihood: gaussian({ noiseVariance: b * noiseOf(tuned) }),
          },
          data,
        )
      ).logEvidence;
    expectClose(await refit(1, 1), tuned.logEvidence, 1e-9);
    for (const factors of [
      [1.01, 1],
      [0.99, 1],
      [1, 1.01],
      [1, 0.99],
    ])
      expect(await refit(...factors)).toBeLessThan(tuned.logEvidence);
  });

  test("takes one pass over the data", async () => {
    for (const tune of ["evidence", "validation"]) {
      const phases = [];
      await laplace({ network, tune, validationFraction: 0.4 }).fit(data, {
        onProgress: ({ phase }) => phases.push(phase),
      });
      expect(phases.filter((phase) => phase === "measuring curvature")).toHaveLength(1);
    }
  });

  test("by validation finds the noise, and says when it has no rows", async () => {
    const x = normal(1, [4000, 2]);
    const y = T.add(
      network.architecture.apply(network.weights, x),
      T.mul(normal(2, [4000, 1]), 0.3),
    );
    const posterior = await laplace({ network, tune: "validation", validationFraction: 0.5 }).fit({
      x,
      y,
    });
    expectClose(noiseOf(posterior), 0.09, 0.2, 0);
    expect((await laplace({ network, tune: "validation" }).fit(data)).diagnostics.warnings).toEqual(
      [expect.stringMatching(/too few rows/)],
    );
  });

  test.each(["entropy", "log-probability"])(
    "with outliers and their %s gives a wider posterior",
    async (outlierLoss) => {
      const sharp = trainedNetwork({
        network: mlp({ hidden: [] }),
        inputShape: [1],
        outputs: 2,
        weights: { dense0: { weight: [[-3, 3]], bias: [0, 0] } },
      });
      const x = T.linspace(-1, 1, 200);
      const labelled = { x, y: x.toArray().map((v) => Number(v > 0)), task: "classification" };
      const precision = async (options) =>
        (await laplace({ network: sharp, tune: "validation", ...options }).fit(labelled))
          .priorPrecision[0];
      expect(await precision({ outlierWeight: 1, outlierLoss })).toBeLessThan(
        (await precision({ validationLoss: "brier" })) / 100,
      );
    },
  );
});

describe("predictives for classification", () => {
  test("the probit and the bridge have their closed forms", () => {
    expectClose(
      T.softmax(probitLogits(T.tensor([1, 0, -1]), T.tensor([1, 2, 3]))),
      [0.60746906, 0.26032598, 0.13220495],
      1e-8,
    );
    expectClose(
      T.exp(
        bridgeLogConcentrations(
          T.tensor([Math.LN2, -Math.LN2, 0]),
          T.tensor([5 / 9, 19 / 18, 13 / 18]),
        ),
      ),
      [2, 0.5, 1],
    );
    expect(
      T.sum(bridgeLogConcentrations(T.tensor([1000, 0, -1000]), T.ones([3]))).item(),
    ).toBeLessThan(Infinity);
  });

  test.each(["bridge", "rescaled-bridge"])(
    "the %s conditions on logits that sum to 0",
    async (predictive) => {
      const network = randomNetwork([dense(4)], [2], 3);
      const probe = [[0.5, -1]];
      const posterior = await laplace({ network, predictive, ...FIXED }).fit(classData(9, [2], 3));
      const covariance = [0, 1, 2].map((c) =>
        [0, 1, 2].map((d) => posterior.covariance(probe, c, d)[0][0]),
      );
      const add = (values) => values.reduce((a, b) => a + b);
      const u = covariance.map(add);
      const raw = network.predict(probe)[0];
      const variance = u.map((value, c) => covariance[c][c] - value ** 2 / add(u));
      const scale = predictive === "bridge" ? 1 : add(variance) / 3 / Math.sqrt(1.5);
      const mean = raw.map((value, c) => (value - (u[c] * add(raw)) / add(u)) / Math.sqrt(scale));
      const alpha = mean.map(
        (m, c) => (1 / 3 + (Math.exp(m) * add(mean.map((v) => Math.exp(-v)))) / 9) / variance[c],
      );
      expectClose(
        posterior.predict(probe).probabilities,
        alpha.map((value) => value / add(alpha)),
        1e-10,
      );
    },
  );

  test("sampling the linearised network keeps a confidence that the true one loses", async () => {
    // 5 tanh(w x + b), with only w and b as weights.
    const weights = {
      dense0: { weight: [[0.413566]], bias: [0] },
      dense1: { weight: [[5]], bias: [0] },
    };
    const network = trainedNetwork({
      network: mlp({ hidden: [1], activation: "tanh", dtype: "float64" }),
      inputShape: [1],
      outputs: 1,
      weights,
    });
    const firstLayer = {
      ...network,
      build: () => ({
        ...network.architecture,
        layers: network.architecture.layers.slice(0, 1),
        apply: (w, x, hooks) => T.mul(T.tanh(tapped(w, x, hooks)), 5),
      }),
    };
    const [layer] = network.architecture.layers;
    const tapped = (w, x, hooks) =>
      (hooks?.tap ?? ((_, input, run) => run(input)))(layer, x, (input) =>
        layer.apply(w.dense0, input),
      );
    const x = [-6, -4, -2, 2, 4, 6];
    const toy = (options) =>
      laplace({ network: firstLayer, ...FIXED, predictiveSamples: 10_000, ...options }).fit({
        x,
        y: x.map((v) => Number(v > 0)),
        task: "classification",
      });

    const posterior = await toy({ predictive: "sampled" });
    expectClose(
      [
        posterior.covariance([3]),
        posterior.logEvidence,
        (await toy({ curvature: "empirical-fisher" })).logEvidence,
      ],
      [7.522815, -0.921082, -0.223022],
      1e-5,
    );
    for (const [predictive, expected] of Object.entries({
      map: 0.9856,
      sampled: 0.902,
      network: 0.7325,
    })) {
      expectClose(
        (await toy({ predictive })).predict([3]).probabilities[0][1],
        expected,
        (4 * 0.5) / Math.sqrt(10_000),
      );
    }
  });

  test("a closed form takes its mutual information from draws", async () => {
    const network = randomNetwork([dense(4)], [2], 3);
    const data = classData(9, [2], 3);
    const [closed, sampled] = await Promise.all(
      ["probit", "sampled"].map((predictive) =>
        laplace({ network, predictive, ...FIXED }).fit(data),
      ),
    );
    expect(closed.predict(data.x).mutualInformation).toEqual(
      sampled.predict(data.x).mutualInformation,
    );
    expect(Math.min(...closed.predict(data.x).mutualInformation)).toBeGreaterThan(0.01);
  });

  test("a last layer bounds a binary confidence far away, and never moves the boundary", async () => {
    const network = randomNetwork([dense(6, "relu")], [2], 1);
    const data = classData(20, [2], 2);
    const probe = normal(5, [30, 2]);
    const at = async (priorPrecision, x) =>
      (
        await laplace({
          network,
          likelihood: bernoulli(),
          ...FIXED,
          subset: "last-layer",
          priorPrecision,
        }).fit(data)
      ).predict(x);
    const plain = T.sigmoid(T.tensor(network.predict(probe)))
      .toArray()
      .flat();
    const path = await Promise.all([1e-3, 1, 1e3, 1e8].map((precision) => at(precision, probe)));
    for (const [i, p] of path.entries()) {
      expect(p.label).toEqual(plain.map((value) => Number(value > 0.5)));
      expect(p.confidence.every((value, row) => value >= (path[i - 1]?.confidence[row] ?? 0))).toBe(
        true,
      );
    }
    expectClose(
      path[3].probabilities.map((row) => row[1]),
      plain,
      1e-7,
    );
    const [far, farther] = await Promise.all([1e6, 1e9].map((scale) => at(1, T.mul(probe, scale))));
    expectClose(far.confidence, farther.confidence, 1e-4);
    expect(Math.max(...farther.confidence)).toBeLessThan(0.99);
  });

  test("a binary last layer has its closed form", async () => {
    // The subnetwork leaves out the bias.
    const network = trainedNetwork({
      network: mlp({ hidden: [], dtype: "float64" }),
      inputShape: [2],
      outputs: 1,
      weights: { dense0: { weight: [[1], [-0.5]], bias: [0] } },
    });
    const data = {
      x: [
        [1, 0],
        [1, 1],
        [0, 2],
      ],
      y: [0, 1, 0],
      task: "classification",
    };
    const posterior = await laplace({
      network,
      ...FIXED,
      priorPrecision: 0.5,
      subset: { type: "subnetwork", size: 2, select: "magnitude" },
    }).fit(data);
    expectClose(posterior.covariance([[2, 1]]), 4.46152572, 1e-8);
    expectClose(
      posterior.predict([
        [2, 1],
        [2e8, 1e8],
      ]).confidence,
      [0.71181168, 0.75643524],
      1e-8,
    );
  });
});

test.each([studentT(), poisson(), gaussian({ inputDependent: true })])(
  "every regression likelihood works (%#)",
  async (likelihood) => {
    const x = Array.from({ length: 40 }, (_, i) => i / 39);
    const y = x.map((v, i) => Math.round(10 + 30 * v) + (i % 3) - 1);
    const posterior = await laplace({ network: mlp({ hidden: [8] }), steps: 1000, likelihood }).fit(
      { x, y },
    );
    const { lower, upper } = posterior
      .update({ x: [0.5], y: [25] })
      .predict([0.1, 0.9])
      .interval(0.9);
    expect([
      lower[0] < 13,
      13 < upper[0],
      upper[0] < lower[1],
      lower[1] < 37,
      37 < upper[1],
    ]).toEqual(Array(5).fill(true));
  },
);

test("choices that do not go together are named", async () => {
  const refusal = (options) => laplace(options).fit(THREE_POINTS);
  expect(() => laplace({ structure: "kfac" })).toThrow(/structure.*kronecker/);
  expect(() => laplace({ structure: { type: "full", rank: 3 } })).toThrow(
    /unknown option "structure.rank"/,
  );
  await expect(refusal({ predictive: "bridge" })).rejects.toThrow(/needs classes/);
  await expect(refusal({ outlierWeight: 1 })).rejects.toThrow(/is for classification/);
  await expect(refusal({ structure: "gp", refine: "variational" })).rejects.toThrow(
    /needs the full/,
  );
  await expect(refusal({ structure: "gp", curvatureRows: 2 })).rejects.toThrow(/structure.points/);
  await expect(
    refusal({ structure: { type: "gp", independentOutputs: true }, predictive: "network" }),
  ).rejects.toThrow(/no one network/);
  const posterior = await fit(line(0, 0));
  expect(() => posterior.covariance([1], 1)).toThrow(/no output 1 among 1/);
  expect(() => posterior.covariance(T.zeros([5000]))).toThrow(/fewer rows/);
});
