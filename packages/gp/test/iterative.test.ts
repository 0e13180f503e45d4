import { expectClose } from "#testing";
import { gaussian, probit } from "@fsvi/model";
import { factorizeLikelihood, runWorkSync, solveIteratively } from "@fsvi/model/authoring";
import { rbf } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import { expect, test } from "vitest";
import { exactGp, gpCg } from "../src";
import { findMode } from "../src/iterative/conditioning";
import { estimateEvidenceGradient } from "../src/iterative/evidence-gradient";
import {
  nystromFactor,
  createPreconditioner,
  preconditionerOption,
} from "../src/iterative/preconditioners";
import { Solver } from "../src/iterative/solver";
import { compileGramProducts, createSystem } from "../src/iterative/system";
import { compileLowRankInverse } from "../src/iterative/low-rank-inverse";
import oracle from "./fixtures/oracle.json";
import { allSigns, asGiven, column, four, plain } from "./support";

const key = T.randomKey(0);
const limits = { tolerance: 1e-9, maxIterations: 2000 };
const buildSystem = (x, stored) =>
  createSystem(compileGramProducts(plain(), x, stored).withParams({}), x, T.full(x.shape, 10));
const grid = (n, end) => T.expandDims(T.linspace(0, end, n), 1);
const densePreconditioner = (name, system, rank) =>
  T.factorize(createPreconditioner(name, system, rank, key)(T.eye(system.x.shape[0]))).inverse();

test.each(preconditionerOption.options)(
  "with %s the solution is Cholesky's, for several sides, one of them 0",
  (name) => {
    const system = buildSystem(grid(50, 10));
    const b = T.mul(T.randomNormal(key, [50, 3]), T.tensor([1, 0, 1e6]));
    const { solution, residual } = runWorkSync(
      solveIteratively(system.apply, b, {
        ...limits,
        preconditioner: createPreconditioner(name, system, 8, key),
      }),
    );
    expect(residual).toBeLessThan(1e-9);
    expectClose(
      T.div(solution, T.tensor([1, 1, 1e6])),
      T.div(T.factorize(system.apply(T.eye(50))).solve(b), T.tensor([1, 1, 1e6])),
      1e-7,
    );
  },
);

test.each(["nystrom", "fitc", "pitc", "svd", "block-jacobi"])(
  "at full rank %s is the matrix itself",
  (name) => {
    const system = buildSystem(grid(9, 10));
    expectClose(densePreconditioner(name, system, 9), system.apply(T.eye(9)), 1e-5);
  },
);

test("FITC keeps the diagonal, and PITC the blocks", () => {
  const system = buildSystem(grid(10, 10));
  const whole = system.apply(T.eye(10));
  const corner = (a) => T.slice(T.slice(a, 4, 8), 4, 8, 1);
  expectClose(T.diagonal(densePreconditioner("fitc", system, 4)), T.diagonal(whole), 1e-9);
  expectClose(corner(densePreconditioner("pitc", system, 4)), corner(whole), 1e-9);
});

test("Nyström's method saves most of the iterations on a smooth kernel", () => {
  const system = buildSystem(grid(400, 10));
  const b = T.add(T.sin(system.x), T.mul(T.cos(T.mul(system.x, 37)), 0.3));
  // A solve stops at half its tolerance, which is then a residual of √n · 1e-5.
  const iterations = (preconditioner) =>
    runWorkSync(
      solveIteratively(system.apply, b, {
        ...limits,
        tolerance: 4e-4 / T.sqrt(T.sum(T.square(b))).item(),
        preconditioner,
      }),
    ).iterations;
  expect(iterations()).toBeGreaterThan(20);
  expect(
    iterations(
      compileLowRankInverse(
        nystromFactor(
          system,
          T.gather(
            system.x,
            Array.from({ length: 20 }, (_, i) => 20 * i + 10),
          ),
        ),
      ),
    ),
  ).toBe(2);
});

test("products by tiles are those of the stored matrix", () => {
  const x = grid(1500, 100);
  const v = T.randomNormal(key, [1500, 2]);
  expectClose(buildSystem(x, 0).apply(v), buildSystem(x).apply(v), 1e-10);
});

test.each([
  [
    gaussian(),
    { logNoise: T.tensor([Math.log(0.1)]) },
    column(...four.y),
    1,
    [-0.806943, 0.265313, -0.190499],
  ],
  [probit(), {}, T.oneHot([1, 0, 1, 1], 2), 4, [-0.471203, -0.215333]],
])(
  "averaged over all probes, the gradient is the evidence's (%#)",
  (likelihood, noise, y, variance, expected) => {
    const x = column(...four.x);
    const kernel = plain(rbf({ variance }));
    const products = compileGramProducts(kernel, x);
    const params = kernel.userKernel.params();
    const solver = new Solver(
      { maxSolverIterations: 2000, tolerance: 1e-13, preconditioner: "none" },
      key,
    );
    const terms = (f) => factorizeLikelihood(likelihood, y.shape[1])(noise, f, y);
    const found = runWorkSync(
      findMode(products.withParams(params), x, terms, [4, 1], y.shape[1] === 1, solver),
    );
    const gradient = runWorkSync(
      estimateEvidenceGradient(products, params, terms, found, allSigns(4), solver),
    );
    expectClose(
      T.treeLeaves(gradient)
        .slice(0, expected.length)
        .map((g) => g.toArray()),
      expected,
      1e-6,
    );
  },
);

const kernel = rbf({ lengthscale: oracle.lengthscales });

test.each([
  [
    { x: oracle.x, y: oracle.y },
    { likelihood: gaussian({ noiseVariance: 0.05 }) },
    (p) => [p.mean, p.variance],
  ],
  [
    { x: oracle.x, y: oracle.classification.labels, task: "classification" },
    {},
    (p) => p.probabilities,
  ],
])("it predicts as the exact Gaussian process does (%#)", async (data, options, summary) => {
  const common = { ...asGiven, kernel, ...options };
  const method = exactGp({ ...common, approximation: "laplace" });
  const exact = summary((await method.fit(data)).predict(oracle.xTest));
  for (const varianceNeighbors of [200, "all"])
    expectClose(
      summary(
        (await gpCg({ ...common, rank: 5, tolerance: 1e-10, varianceNeighbors }).fit(data)).predict(
          oracle.xTest,
        ),
      ),
      exact,
      1e-7,
    );
});

test("a variance from a few neighbours is never too small", async () => {
  const variances = async (varianceNeighbors) =>
    (
      await gpCg({ ...asGiven, kernel, varianceNeighbors }).fit({ x: oracle.x, y: oracle.y })
    ).predict(oracle.xTest).epistemicVariance;
  const bound = await variances(7);
  const exact = await variances("all");
  expect(bound.map((v, i) => v > exact[i] && v < exact[i] + 0.25)).toEqual(Array(5).fill(true));
});

test("a solve that does not converge is reported", async () => {
  const posterior = await gpCg({ ...asGiven, preconditioner: "none", maxSolverIterations: 2 }).fit({
    x: oracle.x,
    y: oracle.y,
  });
  expect(posterior.diagnostics).toMatchObject({
    converged: false,
    warnings: [expect.stringMatching(/did not converge: its residual is/)],
  });
  expect(() => posterior.sampleFunctions(oracle.xTest)).toThrow(/did not converge/);
});

test("gradient steps on all the rows improve on a fit to a few", async () => {
  const curve = (seed) => {
    const x = T.mul(T.randomUniform(T.randomKey(seed), [300]), 20);
    return {
      x,
      y: T.add(T.sin(T.mul(x, 2)), T.mul(T.randomNormal(T.randomKey(seed + 1), [300]), 0.2)),
    };
  };
  const data = curve(0);
  const test = curve(2);
  const error = async (options) =>
    -T.mean(T.tensor((await gpCg(options).fit(data)).predict(test.x).logProb(test.y))).item();
  const before = await error({ optimizeRows: 2, steps: 0 });
  const after = await error({ optimizeRows: 2, steps: 60, learningRate: 2 });
  const best = await error({});
  expect(before).toBeGreaterThan(best + 0.3);
  expect(after).toBeLessThan(best + 0.05);
});
