import { adam } from "@fsvi/model";
import { runWorkSync } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import { centralDifference, expectClose } from "#testing";
import { describe, expect, test } from "vitest";
import { dropoutDip, linearizedDip, pixelProcess, radon } from "../src";
import { createExactSolver } from "../src/imaging/exact";
import { blockCovariances, multiplyByBlock } from "../src/imaging/filter-prior";
import { linearizeGenerator } from "../src/imaging/linearization";
import { createMatrixFreeSolver } from "../src/imaging/matrix-free";
import { expectedVariation } from "../src/imaging/pixel-process";
import { prepareProblem } from "../src/imaging/problem";
import { totalVariation } from "../src/imaging/total-variation";
import { createObjective } from "../src/imaging/tuning";
import { createUnet } from "../src/imaging/unet";
import { WhitenedModel } from "../src/imaging/whitened-model";
import { normal } from "./support";

const key = T.randomKey(0);

test("the U-Net has 76,905 weights, and the prior of pixels its expected variation", () => {
  expect(
    T.ravelTree(
      createUnet(T.zeros([28, 28]), { channels: 32, scales: 3 }, "float32").architecture.init(key),
    ).size,
  ).toBe(76_905);
  expectClose(expectedVariation([28, 28], T.scalar(0), T.scalar(0)), 1356.459, 1e-6);
});

describe("a tiny U-Net", () => {
  const operator = radon({ imageShape: [3, 4], angles: 2, detectors: 4 });
  const prepared = prepareProblem({ operator, measurements: T.abs(normal(1, [2, 4])) });
  const generator = createUnet(prepared.initialImage, { channels: 2, scales: 2 }, "float64");
  const linear = linearizeGenerator(prepared, generator, generator.architecture.init(key));
  const { blocks, filters } = linear;
  const at = {
    logVariances: T.mul(normal(2, [5]), 0.5),
    logLengthscales: T.mul(normal(3, [5]), 0.5),
    logNoise: T.scalar(-2),
  };
  const priorCovariance = (own) =>
    multiplyByBlock(blocks, blockCovariances(blocks, own), T.eye(filters.size));
  const j = linear.jvp(T.eye(filters.size));
  const f = linear.project(j);
  const measurementCovariance = T.factorize(
    T.addDiagonal(T.matmul(T.matmul(f, priorCovariance(at)), T.transpose(f)), Math.exp(-2)),
  );
  const exact = runWorkSync(createExactSolver(linear, true));
  const { covariance } = runWorkSync(exact.posterior(at));
  const settings = {
    samples: 4000,
    probes: 4000,
    tolerance: 1e-8,
    maxIterations: 50,
    preconditionerRank: 3,
    refreshEvery: 1,
  };
  const matrixFree = createMatrixFreeSolver(linear, true, settings);
  const estimates = runWorkSync(matrixFree.prepare(at, 0, key));

  test("has a Jacobian with its transpose, and a prior that is diagonal at a short lengthscale", () => {
    expectClose(linear.vjp(T.eye(12)), T.transpose(j));
    const short = { ...at, logVariances: T.zeros([5]), logLengthscales: T.full([5], -5) };
    expectClose(priorCovariance(short), T.eye(filters.size));
    expectClose(
      blockCovariances(blocks, { ...short, logLengthscales: T.zeros([5]) })[0].toArray()[0],
      [0, 1, 2, 1, 2 ** 0.5, 5 ** 0.5, 2, 5 ** 0.5, 8 ** 0.5].map((r) => Math.exp(-r)),
    );
  });

  test("has the posterior and determinant of the dense formulas", () => {
    const precision = T.add(
      T.mul(T.gram(T.transpose(f)), Math.exp(2)),
      T.factorize(priorCovariance(at)).inverse(),
    );
    expectClose(covariance, T.matmul(j, T.factorize(precision).solve(T.transpose(j))), 1e-9);
    expectClose(exact.logDet(at), measurementCovariance.logDet(), 1e-10);
  });

  test("as a linear model at its mode, has the exact evidence for its objective", () => {
    const mode = T.matmul(
      priorCovariance(at),
      T.matmul(T.transpose(f), measurementCovariance.solve(T.expandDims(prepared.y, 1))),
    );
    const objective = createObjective({ ...linear, image: T.matmul(j, mode) }, mode, exact, 0);
    expectClose(
      objective(at),
      T.mul(
        T.add(
          measurementCovariance.logDet(),
          T.matmul(prepared.y, measurementCovariance.solve(prepared.y)),
        ),
        0.5,
      ),
      1e-9,
    );
  });

  test("has the expected variation of draws, and its derivative", () => {
    const factors = blockCovariances(blocks, at).map((own, i) =>
      T.mul(T.cholesky(own), Number(i === 0)),
    );
    const changes = T.reshape(
      T.matmul(j, multiplyByBlock(blocks, factors, normal(4, [filters.size, 4000]))),
      [3, 4, -1],
    );
    expectClose(
      exact.variations(at).toArray()[0],
      totalVariation(T.add(T.expandDims(linear.image, -1), changes)).item() / 4000,
      0.02,
    );
    const along = (logs) => exact.variations({ ...at, logLengthscales: logs });
    expectClose(
      T.jvp(along, at.logLengthscales, T.ones([5]))[1],
      centralDifference((t) => along(T.add(at.logLengthscales, t))),
      1e-7,
    );
  });

  test.each(["logDet", "variations"])("without matrices, estimates the gradient of %s", (term) => {
    const gradient = (solver) =>
      T.grad((vector) => T.sum(solver[term](T.unravelTree(at, vector), estimates)))(
        T.ravelTree(at),
      );
    expectClose(gradient(matrixFree), gradient(exact), 0.06);
  });

  test.each([undefined, 12])(
    "without matrices, draws from the posterior, with the Jacobian's rank %s",
    (jacobianRank) => {
      const { draws } = runWorkSync(
        createMatrixFreeSolver({ ...linear, columnBatch: 4000 }, false, {
          ...settings,
          jacobianRank,
        }).posterior(at, key),
      );
      const scale = T.sqrt(T.diagonal(covariance));
      const relative = (matrix) => T.div(matrix, T.mul(scale, T.expandDims(scale, 1)));
      expectClose(relative(T.div(T.gram(draws), 4000)), relative(covariance), 0.08);
    },
  );

  test("a preconditioner of full rank solves in one step", () => {
    const model = new WhitenedModel(linear, (columns) => columns, 0.1, {
      ...settings,
      preconditionerRank: 8,
      tolerance: 1e-4,
    });
    expect(
      runWorkSync(model.solve(normal(5, [8, 2]), model.estimateSpectrum(key))).iterations,
    ).toBe(1);
  });
});

describe("a square, seen from four angles", async () => {
  const truth = T.pad(
    T.full([4, 4], 0.8),
    [
      [1, 3],
      [2, 1],
    ],
    0.1,
  );
  const operator = radon({ imageShape: [8, 7], angles: 4 });
  const problem = {
    operator,
    measurements: T.add(operator.apply(truth), T.mul(normal(1, operator.measurementShape), 0.1)),
  };
  const small = {
    channels: 6,
    scales: 2,
    steps: 400,
    optimizer: adam({ learningRate: 0.01 }),
    tvWeight: 1e-3,
  };
  const rmse = (image) => Math.sqrt(T.mean(T.square(T.sub(T.tensor(image), truth))).item());
  const first = await linearizedDip(problem, small);
  const again = (options) =>
    linearizedDip(problem, { ...small, weights: first.weights, tuningSteps: 30, ...options });

  test.each([
    ["the evidence", () => first],
    ["tv-map at the linear model's filters", () => again({ tune: "tv-map", linearSteps: 20 })],
    [
      "tv-map without matrices",
      () => again({ tune: "tv-map", posterior: "matrix-free", probes: 2, samples: 64 }),
    ],
    [
      "the g-prior",
      () => again({ tune: "g-prior", posterior: "matrix-free", samples: 64, noiseVariance: 0.01 }),
    ],
    ["dropout", () => dropoutDip(problem, { ...small, samples: 64 })],
    ["a Gaussian process on the pixels", () => pixelProcess(problem)],
  ])("%s beats back-projection, with error bars that help", async (_, reconstruct) => {
    const found = await reconstruct();
    const rough = rmse(operator.invert(problem.measurements));
    expect(rmse(found.image)).toBeLessThan(rough);
    expect(found.logDensity(truth)).toBeGreaterThan(
      -Math.log(rough * Math.sqrt(2 * Math.PI * Math.E)),
    );
    expect(found.diagnostics.warnings).toEqual([]);
    expectClose(
      T.sqrt(
        T.mean(T.square(T.sub(T.tensor(found.sample({ count: 1000 })), T.tensor(found.image))), 0),
      ),
      found.deviation,
      0.1,
      0,
    );
  });

  test("patches of one pixel give the mean of the marginal densities", () => {
    const deviation = T.tensor(first.deviation);
    const each = T.add(
      T.mul(T.square(T.div(T.sub(truth, T.tensor(first.image)), deviation)), 0.5),
      T.log(T.mul(deviation, Math.sqrt(2 * Math.PI))),
    );
    expectClose(first.logDensity(truth, { patch: 1 }), T.neg(T.mean(each)), 1e-9);
  });

  test("measurements on another scale get a warning", async () =>
    expect(
      (
        await dropoutDip(
          { operator, measurements: T.mul(problem.measurements, 255) },
          { ...small, steps: 20, samples: 2 },
        )
      ).diagnostics.warnings[0],
    ).toMatch(/between 0 and 1/));

  const large = radon({ imageShape: [65, 65], angles: 2 });
  test.each([
    [{ operator: { ...operator, adjoint: operator.invert } }, /adjoint is not its transpose/],
    [{ operator: { ...operator, apply: (x) => T.square(operator.apply(x)) } }, /not linear/],
    [
      { operator: { ...operator, apply: (x) => x } },
      /apply must give a tensor of \[4, 13\], but gave one of \[8, 7\]/,
    ],
    [{ operator: { ...operator, imageShape: [56] } }, /\[height, width\]/],
    [{ measurements: [1, 2] }, /\[2\], but the operator needs \[4, 13\]/],
    [{ measurements: T.full([4, 13], NaN) }, /NaN/],
    [
      { operator: large, measurements: T.zeros(large.measurementShape) },
      /4225 pixels.*matrix-free/,
    ],
  ])("bad problem %# is named", (change, message) =>
    expect(linearizedDip({ ...problem, ...change })).rejects.toThrow(message),
  );

  test("it stops on its signal", () =>
    expect(linearizedDip(problem, small, { signal: AbortSignal.abort() })).rejects.toThrow(
      /abort/i,
    ));
});
