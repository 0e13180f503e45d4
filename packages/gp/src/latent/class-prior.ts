// The hyperprior for labels, which say less than numbers do and so would leave a classifier too near to chance.
import type { Problem } from "@fsvi/model";
import type { Kernel } from "@fsvi/priors";
import { type Hyperprior, scaleKernel } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import { flattenRows, flattenScaling } from "../common/rows";

/** Wider than for regression, so that a few dozen labels can still single out an input. */
export const CLASSIFICATION_HYPERPRIOR: Hyperprior = { lengthscaleStd: 1.2 };

/** Latent functions of this variance can separate the classes clearly. */
const LATENT_VARIANCE = 10;

/** Sets the hyperparameters that the kernel leaves out to where a classifier's hyperprior is centred. */
export function scaleClassKernel(kernel: Kernel, problem: Problem): Kernel {
  const data = {
    x: flattenRows(problem.x),
    inputs: flattenScaling(problem),
    y: T.ones([problem.x.shape[0], 1]),
    unit: LATENT_VARIANCE,
  };
  return scaleKernel(kernel, data).kernel;
}
