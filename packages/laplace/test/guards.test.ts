import { gaussian, mlp, OptionError } from "@fsvi/model";
import { runWorkSync, solveIteratively } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import { expectClose } from "#testing";
import { describe, expect, test } from "vitest";
import {
  bridgeLogConcentrations,
  dropoutDip,
  laplace,
  linearizedDip,
  marglik,
  pixelProcess,
  radon,
  rankByEvidence,
  rgpr,
} from "../src";
import { recordConvergence } from "../src/common/diagnostics";
import { createDesign } from "../src/curvature/design";
import { findMode } from "../src/posterior/mode";
import { createOnlineTuner } from "../src/tuning/online";
import { searchHyperparameters } from "../src/tuning/validation";
import { line, normal, QUARTER, THREE_POINTS } from "./support";

describe("arguments", () => {
  const network = mlp({ hidden: [] });

  test.each([
    [[network, undefined], {}, /networks\[1\]/],
    [[network], { network }, /option "network"/],
    [[network], 10, /options must be an object/],
    [[network], { rounds: 10.5 }, /rounds/],
  ])("rankByEvidence names bad argument %#", async (networks, options, message) => {
    const ranking = rankByEvidence(networks, THREE_POINTS, options);
    await expect(ranking).rejects.toThrow(OptionError);
    await expect(ranking).rejects.toThrow(message);
  });

  test.each([linearizedDip, dropoutDip, pixelProcess])(
    "an option inside an inverse problem is refused (%#)",
    async (reconstruct) => {
      const operator = radon({ imageShape: [3, 3], angles: 2 });
      const problem = {
        operator,
        measurements: T.ones(operator.measurementShape),
        noiseVariance: 0.1,
      };
      await expect(reconstruct(problem)).rejects.toThrow(/"noiseVariance" is an option/);
    },
  );

  test.each([[[]], [[3, 1]]])("the bridge refuses logits of shape %j", (shape) => {
    expect(() => bridgeLogConcentrations(T.zeros(shape), T.ones(shape))).toThrow(T.ShapeError);
  });
});

describe("NaN is never convergence", () => {
  const observation = {
    likelihood: QUARTER,
    likelihoodParams: { logNoise: T.tensor([Math.log(0.25)]) },
  };
  const limits = { tolerance: 1e-3, maxIterations: 5 };
  const identity = (v) => v;

  test.each([
    ["right-hand side", identity, T.full([3, 1], NaN)],
    ["operator", (v) => T.mul(v, NaN), T.ones([3, 1])],
  ])("in the %s of a linear solve", (_, apply, rightSide) => {
    expect(() =>
      runWorkSync(solveIteratively(apply, rightSide, { ...limits, preconditioner: identity })),
    ).toThrow(T.NumericalError);
  });

  test("in the diagnostics of a solve", () => {
    const diagnostics = recordConvergence({ steps: 0, lossTrace: [], warnings: [] }, NaN, 1e-3, "");
    expect(diagnostics.converged).toBe(false);
    expect(diagnostics.warnings[0]).toMatch(/NaN/);
  });

  test.each([NaN, Infinity])("in a search for the mode whose objective is %s", (constant) => {
    const model = (z) => ({ f: T.reshape(z, [1, 1]), r: T.concat([z, T.tensor([constant])]) });
    expect(() => runWorkSync(findMode(model, 1, observation, T.ones([1, 1])))).toThrow(
      T.NumericalError,
    );
  });

  describe("in a search on the validation set", () => {
    const initial = { logPrecision: T.scalar(0), logNoiseScale: T.scalar(0) };
    const search = (loss) =>
      runWorkSync(
        searchHyperparameters(
          ({ logPrecision }) => loss(logPrecision.item()),
          initial,
          observation,
        ),
      );

    test("which leaves a start that is NaN", () => {
      expect(search((t) => (t === 0 ? NaN : (t - 3) ** 2)).logPrecision.item()).toBe(3);
    });

    test("which throws if every loss is NaN", () => {
      expect(() => search(() => NaN)).toThrow(T.NumericalError);
    });
  });

  test("in a round of online tuning", () => {
    const { architecture, weights } = line(1, 1);
    const options = {
      ...marglik({ structure: "diagonal" }).options,
      subset: { type: "all" },
      priorPrecision: NaN,
    };
    const data = { x: T.ones([3, 1]), y: T.ones([3, 1]) };
    const runRound = createOnlineTuner(createDesign(architecture, options), options, QUARTER, data);
    const round = runRound(architecture, weights, observation.likelihoodParams, T.randomKey(0));
    expect(() => runWorkSync(round)).toThrow(/evidence is NaN/);
  });

  test("in tuning the ReLU-GP residual", async () => {
    const x = normal(1, [300]).toArray();
    const method = rgpr({ network: line(1, 0), likelihood: QUARTER, residualReach: 1e-200 });
    await expect(method.fit({ x, y: x })).rejects.toThrow(/residualReach/);
  });
});

test("a user's Gaussian likelihood with no noise parameter keeps its noise", async () => {
  const noise = QUARTER.init(T.ones([1, 1]), T.ones([1]));
  const likelihood = {
    ...gaussian(),
    init: () => ({}),
    law: (_, f) => QUARTER.law(noise, f),
    noiseVariance: () => QUARTER.noiseVariance(noise),
    fisherFactor: (_, f, y) => QUARTER.fisherFactor(noise, f, y),
  };
  const options = { network: line(0.6, 1), subset: "all", structure: "full" };
  const actual = await laplace({ ...options, likelihood }).fit(THREE_POINTS);
  const expected = await laplace({ ...options, likelihood: QUARTER }).fit(THREE_POINTS);
  expectClose(actual.logEvidence, expected.logEvidence);
  expectClose(actual.covariance([0, 3]), expected.covariance([0, 3]));
});
