// The solver for small images, which holds every covariance as a matrix. A filter's taps lie at few distances, so
// after one pass a step on the hyperparameters costs the cube of the measurements, whatever the size of the network.
import type { Work } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { LinearMap, Tensor } from "@fsvi/tensor-core";
import { computeInChunks } from "./chunks";
import {
  blockCovariances,
  covariancesByDistance,
  extractBlock,
  type FilterBlock,
  isSpatial,
  multiplyByBlock,
} from "./filter-prior";
import type { Linearization } from "./linearization";
import type { PreparedProblem } from "./problem";
import type { DipSolver } from "./solver";
import { pixelDifferences } from "./total-variation";

const MAX_PIXELS = 64 * 64;
const MAX_MEASUREMENTS = 2048;

/** Throws if the problem is too large for an exact posterior. */
export function requireExactSize({ pixels, y }: PreparedProblem, remedy: string): void {
  if (pixels <= MAX_PIXELS && y.size <= MAX_MEASUREMENTS) return;
  throw new T.SizeLimitError(
    `There are ${pixels} pixels and ${y.size} measurements, and an exact posterior takes at most ${MAX_PIXELS} and ${MAX_MEASUREMENTS}. ${remedy}`,
  );
}

/** Applies `map` to the identity of this size, `chunkSize` columns at a time. For a linear map that gives its matrix. */
function mapIdentity(phase: string, size: number, chunkSize: number, map: LinearMap): Work<Tensor> {
  return computeInChunks(phase, { length: size, chunkSize, axis: 1 }, (start, end) => {
    const indices = T.add(T.arange(end - start, "int32"), start);
    return map(T.transpose(T.oneHot(indices, size)));
  });
}

/** Fᵀ (Iᵣ ⊗ I) F for each distance r in a block, given that block of F as taps × filters × measurements. */
const computeGramsByDistance = T.jit((pairMasks: Tensor, features: Tensor) => {
  const [taps, , measurements] = features.shape;
  const grams = T.unstack(pairMasks).map((mask) => {
    const neighbors = T.matmul(mask, T.reshape(features, [taps, -1]));
    const right = T.reshape(neighbors, [-1, measurements]);
    return T.matmul(T.transpose(T.reshape(features, right.shape)), right);
  });
  return T.stack(grams);
});

/** vᵀ (Iᵣ ⊗ I) v for each distance r in a block and each column v, as distances × columns. */
function computeQuadraticForms(block: FilterBlock, columns: Tensor): Tensor {
  const scatters = T.gram(T.moveAxis(extractBlock(block, columns), 2, 0));
  return T.matmul(
    T.reshape(block.pairMasks, [block.distances.size, -1]),
    T.transpose(T.reshape(scatters, [columns.shape[1], -1])),
  );
}

/**
 * What the covariance at each distance adds to the variance of each difference between neighbouring pixels,
 * as spatial blocks × distances × differences.
 */
function* measureDifferenceVariances(linear: Linearization): Work<Tensor> {
  const { pixels, image, vjp, columnBatch } = linear;
  const blocks = linear.blocks.filter(isSpatial);
  const [differences, differenceTransposed] = T.vjp(pixelDifferences, image);
  const toImages = T.jit((columns: Tensor) => {
    const images = T.vmap(differenceTransposed)(T.transpose(columns));
    return T.transpose(T.reshape(images, [-1, pixels]));
  });
  const computeAllForms = T.jit((gradients: Tensor) =>
    T.concat(blocks.map((block) => computeQuadraticForms(block, gradients))),
  );
  const forms = yield* mapIdentity("linearising", differences.size, columnBatch, (columns) =>
    computeAllForms(vjp(toImages(columns))),
  );
  return T.reshape(forms, [blocks.length, -1, differences.size]);
}

/** E|z| for z ~ N(mean, variance), the mean of a folded normal distribution. */
function expectedAbsoluteValue(mean: Tensor, variance: Tensor): Tensor {
  const deviation = T.sqrt(T.add(variance, 1e-24));
  const z = T.div(mean, deviation);
  const twiceDensity = T.mul(T.exp(T.mul(T.square(z), -0.5)), Math.sqrt(2 / Math.PI));
  const spreadTerm = T.mul(deviation, twiceDensity);
  const expectedSign = T.sub(T.mul(T.normalCdf(z), 2), 1);
  return T.add(spreadTerm, T.mul(mean, expectedSign));
}

/** Conditions a zero-mean Gaussian image on the measurements. The posterior mean is the Kalman gain times y. */
export function conditionOnMeasurements(
  { project }: PreparedProblem,
  priorCovariance: Tensor,
  noiseVariance: Tensor,
): { covariance: Tensor; gain: Tensor } {
  const crossCovariance = project(priorCovariance);
  const signalCovariance = project(T.transpose(crossCovariance));
  const { factor } = T.choleskyWithJitter(T.addDiagonal(signalCovariance, noiseVariance));
  const whitened = T.solveTriangular(factor, crossCovariance);
  return {
    covariance: T.sub(priorCovariance, T.gram(T.transpose(whitened))),
    gain: T.transpose(T.solveTriangular(factor, whitened, { transpose: true })),
  };
}

/** @param needsVariations - Whether `variations` will be called. It costs two more backward passes for each pixel. */
export function* createExactSolver(
  linear: Linearization,
  needsVariations: boolean,
): Work<DipSolver<undefined>> {
  const { blocks, pixels, y, jvp, vjp, backProject, columnBatch } = linear;
  // F = Jᵀ Aᵀ.
  const features = yield* mapIdentity("linearising", y.size, columnBatch, (columns) =>
    vjp(backProject(columns)),
  );
  const blockGrams = blocks.map((block) =>
    computeGramsByDistance(block.pairMasks, extractBlock(block, features)),
  );
  const grams = T.reshape(T.concat(blockGrams), [-1, y.size ** 2]);
  const differences = pixelDifferences(linear.image);
  const differenceVariances = needsVariations
    ? yield* measureDifferenceVariances(linear)
    : undefined;

  return {
    logDet(hyperparameters) {
      const covariances = T.concat(covariancesByDistance(blocks, hyperparameters));
      const signalCovariance = T.reshape(T.matmul(covariances, grams), [y.size, y.size]);
      return T.factorize(T.addDiagonal(signalCovariance, T.exp(hyperparameters.logNoise))).logDet();
    },
    variations(hyperparameters) {
      const covariances = covariancesByDistance(blocks, hyperparameters).filter((_, i) =>
        isSpatial(blocks[i]),
      );
      const variations = T.unstack(differenceVariances as Tensor).map((byDistance, i) => {
        const variances = T.maximum(T.matmul(covariances[i], byDistance), 0);
        return T.sum(expectedAbsoluteValue(differences, variances));
      });
      return T.stack(variations);
    },
    *posterior(hyperparameters) {
      const covariances = blockCovariances(blocks, hyperparameters);
      const applyPrior = T.jit((columns: Tensor) => multiplyByBlock(blocks, covariances, columns));
      const imagePrior = yield* mapIdentity("conditioning", pixels, columnBatch, (columns) =>
        jvp(applyPrior(vjp(columns))),
      );
      const { covariance } = conditionOnMeasurements(
        linear,
        imagePrior,
        T.exp(hyperparameters.logNoise),
      );
      return { covariance };
    },
  };
}
