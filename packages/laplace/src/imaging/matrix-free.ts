// The solver for large images. It stores no matrix, and uses only products with the covariance of the
// measurements, K = I + A J Σ Jᵀ Aᵀ / σ².
import * as T from "@fsvi/tensor-core";
import type { Eigendecomposition, Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { sumTensors } from "../common/tensors";
import { nystromPreconditioner } from "../linalg/nystrom";
import {
  blockCovariances,
  blockScatter,
  type Hyperparameters,
  isSpatial,
  multiplyByBlock,
} from "./filter-prior";
import { type Linearization, truncateJacobian } from "./linearization";
import type { DipSolver } from "./solver";
import { totalVariation } from "./total-variation";
import { WhitenedModel } from "./whitened-model";

export const matrixFreeOptions = {
  samples: z.int().positive().default(256),
  probes: z.int().positive().default(8),
  tolerance: z.number().positive().default(1e-3),
  maxIterations: z.int().positive().default(50),
  preconditionerRank: z.int().min(0).default(200),
  refreshEvery: z.int().positive().default(25),
  jacobianRank: z.int().positive().optional(),
};

export type MatrixFreeSettings = z.output<z.ZodObject<typeof matrixFreeOptions>>;

/** Monte Carlo estimates of gradients. With these held fixed, each term of the objective is a linear surrogate. */
interface GradientEstimates {
  /** The gradient of the log determinant in each block's covariance. */
  readonly covarianceGradients: Tensor[];
  /** Its gradient in the noise variance. */
  readonly noiseGradient: Tensor;
  /** The gradient of each spatial block's expected total variation in the Cholesky factor of its covariance. */
  readonly variationGradients: Tensor[];
}

/** @param needsVariations - Whether `variations` will be called. */
export function createMatrixFreeSolver(
  linear: Linearization,
  needsVariations: boolean,
  settings: MatrixFreeSettings,
): DipSolver<GradientEstimates> {
  const { blocks, filters, shape, y, jvp, vjp, backProject } = linear;
  const { probes, refreshEvery, samples, jacobianRank } = settings;

  function factorPrior(hyperparameters: Hyperparameters): Tensor[] {
    return blockCovariances(blocks, hyperparameters).map(
      (covariance) => T.choleskyWithJitter(covariance).factor,
    );
  }

  const applyFactors = T.jit((factors: Tensor[], columns: Tensor, transposed: boolean) => {
    const matrices = transposed ? factors.map((factor) => T.transpose(factor)) : factors;
    return multiplyByBlock(blocks, matrices, columns);
  });

  function createModel(
    linearization: Linearization,
    hyperparameters: Hyperparameters,
  ): WhitenedModel {
    const factors = factorPrior(hyperparameters);
    const applyPriorRoot = (columns: Tensor, transposed: boolean) =>
      applyFactors(factors, columns, transposed);
    const noiseVariance = Math.exp(hyperparameters.logNoise.item());
    return new WhitenedModel(linearization, applyPriorRoot, noiseVariance, settings);
  }

  /** The total variation of the image plus each column of `changes`, summed over the columns. */
  function sumVariations(changes: Tensor): Tensor {
    return totalVariation(
      T.add(T.expandDims(linear.image, -1), T.reshape(changes, [...shape, -1])),
    );
  }
  const differentiateVariations = T.jit(T.grad(sumVariations));

  /** These hold the signs of the differences between pixels fixed. */
  function estimateVariationGradients(hyperparameters: Hyperparameters, key: Key): Tensor[] {
    const factors = factorPrior(hyperparameters);
    const noise = T.randomNormal(key, [filters.size, probes]);
    return blocks.filter(isSpatial).map((block) => {
      const onlyThisBlock = factors.map((factor, i) => T.mul(factor, Number(blocks[i] === block)));
      const changes = jvp(applyFactors(onlyThisBlock, noise, false));
      const filterGradients = vjp(differentiateVariations(changes));
      return T.div(blockScatter(block, filterGradients, noise), probes);
    });
  }

  let spectrum: Eigendecomposition | undefined;
  return {
    // Hutchinson's estimator with the preconditioner Π: for v ~ N(0, Π), the mean of (K⁻¹ v)ᵀ dK (Π⁻¹ v) is d log det K.
    *prepare(hyperparameters, step, key) {
      const model = createModel(linear, hyperparameters);
      const [spectrumKey, probeKey, drawKey] = T.splitKey(key, 3);
      if (step % refreshEvery === 0) spectrum = model.estimateSpectrum(spectrumKey);
      const noise = T.randomNormal(probeKey, [y.size, probes]);
      const { solution } = yield* model.solve(
        nystromPreconditioner(spectrum, 0.5)(noise),
        spectrum,
      );
      const left = T.div(solution, T.mul(T.exp(hyperparameters.logNoise), probes));
      const right = nystromPreconditioner(spectrum, -0.5)(noise);
      const leftFilters = vjp(backProject(left));
      const rightFilters = vjp(backProject(right));
      return {
        covarianceGradients: blocks.map((block) => blockScatter(block, leftFilters, rightFilters)),
        noiseGradient: T.sum(T.mul(left, right)),
        variationGradients: needsVariations
          ? estimateVariationGradients(hyperparameters, drawKey)
          : [],
      };
    },
    logDet(hyperparameters, { covarianceGradients, noiseGradient }) {
      const noiseTerm = T.mul(T.exp(hyperparameters.logNoise), noiseGradient);
      const blockTerms = blockCovariances(blocks, hyperparameters).map((covariance, i) =>
        T.sum(T.mul(covariance, covarianceGradients[i])),
      );
      return sumTensors([noiseTerm, ...blockTerms]);
    },
    variations(hyperparameters, { variationGradients }) {
      const factors = factorPrior(hyperparameters).filter((_, i) => isSpatial(blocks[i]));
      return T.stack(factors.map((factor, i) => T.sum(T.mul(factor, variationGradients[i]))));
    },
    *posterior(hyperparameters, key) {
      const [rankKey, spectrumKey, drawKey] = T.splitKey(key, 3);
      const linearization = jacobianRank ? truncateJacobian(linear, jacobianRank, rankKey) : linear;
      const model = createModel(linearization, hyperparameters);
      return yield* model.drawImages(samples, model.estimateSpectrum(spectrumKey), drawKey);
    },
  };
}
