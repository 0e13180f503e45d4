import type { Diagnostics, Fitted } from "@fsvi/model";
import type { FittedPrior } from "@fsvi/priors";

/** The fitted kernels of a Gaussian process prior, as the diagnostics report them. */
export const describeKernels = (prior: FittedPrior): Diagnostics["priorKernels"] =>
  prior.kernels?.map((kernel) => kernel.toJSON());

export const addDiagnostics = (fitted: Fitted, extra: Partial<Diagnostics>): Fitted => ({
  ...fitted,
  diagnostics: { ...fitted.diagnostics, ...extra },
});

/** Draws of the predictive for validation: enough to rank checkpoints, since each is scored with the same ones. */
export const VALIDATION_SAMPLES = 20;
