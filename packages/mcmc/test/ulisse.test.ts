import { check, expectClose } from "#testing";
import { compileGramProducts, StandardKernel } from "@fsvi/gp/internal";
import { gaussian, load, save } from "@fsvi/model";
import { rbf, white } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import fc from "fast-check";
import { expect, test } from "vitest";
import { ulisse } from "../src";
import { estimateEvidenceGradient } from "../src/gp/ulisse-gradient";
import { countSurvivingSteps, solveUnbiased } from "../src/gp/unbiased-solver";
import { average, expectMean } from "./support";

const data = { x: [-1, 0, 0.5, 2], y: [0.5, -0.3, 0.1, 1] };
const column = (values) => T.tensor(values.map((v) => [v]));

test("over all probes, exact solves give the gradient of the evidence", () => {
  const x = column(data.x);
  const y = column(data.y);
  const kernel = new StandardKernel(rbf(), { center: T.zeros([1]), scale: T.ones([1]) }, 1);
  const probes = T.tensor(
    [0, 1, 2, 3].map((i) => Array.from({ length: 16 }, (_, k) => ((k >> i) & 1 ? 1 : -1))),
  );
  const solutions = T.broadcastTo(
    T.expandDims(
      T.factorize(T.addDiagonal(kernel.gram(x), 0.1)).solve(T.concat([y, probes], 1)),
      1,
    ),
    [2, 4, 1, 17],
  );
  const model = {
    products: compileGramProducts(kernel, x),
    noiseVariances: ({ noise }) => T.exp(noise.logNoise),
  };
  const gradient = estimateEvidenceGradient(
    model,
    { kernel: kernel.userKernel.params(), noise: { logNoise: T.tensor([Math.log(0.1)]) } },
    solutions,
    probes,
  );
  // The second is in log ℓ, which is −½ log τ.
  expectClose(
    T.treeLeaves(gradient).map((g) => g.toArray()),
    [-0.806943, 0.265313, -0.190499],
    1e-6,
  );
});

test("the outcomes of an early stop average to the solution", () => {
  const chances = [0.632121, 0.318092, 0.047308, 0.002479];
  const { estimates } = solveUnbiased(
    (v) => T.mul(v, column([1, 2, 4, 8])),
    T.ones([4, 1]),
    T.zeros([4, 1]),
    [[1], [2], [3], [4]],
    { thresholds: [1.5], decay: 1, maxIterations: 9 },
  );
  const outcomes = T.squeeze(estimates, 2);
  expectClose(T.gather(outcomes, 0, 1), [0.266667, 1.207835, 6.563978, 55.148951], 1e-6);
  expectClose(T.matmul(T.tensor(chances), outcomes), [1, 0.5, 0.25, 0.125], 2e-5);
});

test("a residual of NaN is an error, and not convergence", () => {
  const solve = () =>
    solveUnbiased((v) => T.mul(v, NaN), T.ones([4, 1]), T.zeros([4, 1]), [[1]], {
      thresholds: [0.1],
      decay: 1,
      maxIterations: 9,
    });
  expect(solve).toThrow(T.NumericalError);
  expect(solve).toThrow(/residual .* not finite/);
});

test("step j survives with the probability exp(−β j (j + 1) / 2)", () =>
  check(
    fc.property(
      fc.integer({ min: 1, max: 8 }),
      fc.double({ min: 0.05, max: 3, noNaN: true }),
      (j, decay) => {
        const chance = Math.exp((-decay * j * (j + 1)) / 2);
        expect([0.999, 1.001].map((share) => countSurvivingSteps(share * chance, decay))).toEqual([
          j + 1,
          j,
        ]);
      },
    ),
  ));

test("it finds the posterior of a variance, with its Jacobian", async () => {
  const options = {
    kernel: white(),
    variancePrior: { type: "gamma", shape: 1, rate: 1 },
    likelihood: gaussian({ noiseVariance: 1e-9 }),
    standardize: false,
  };
  const posterior = await ulisse({
    ...options,
    chains: 1,
    draws: 400,
    thin: 20,
    finalStepSize: 0.1,
  }).fit(data);
  const draws = posterior.kernelDraws()[0].map((kernel) => Math.log(kernel.toJSON().variance));
  expectMean([draws], -0.6744, 0.25);
  expectClose(Math.sqrt(average(draws.map((v) => (v + 0.6744) ** 2))), 0.6753, 0.2, 0);
});

test("with a rank of 0 it samples without a preconditioner", async () => {
  const posterior = await ulisse({ rank: 0, chains: 1, warmup: 10, draws: 4, thin: 1 }).fit(data);
  const { mean } = posterior.predict(data.x);
  expect(mean.every(Number.isFinite)).toBe(true);
  expectClose(load(save(posterior), { methods: [ulisse] }).predict(data.x).mean, mean);
});
