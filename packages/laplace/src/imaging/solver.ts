// What the exact and the matrix-free solvers each supply.
import type { Work } from "@fsvi/model/authoring";
import type { Key, Tensor } from "@fsvi/tensor-core";
import type { Hyperparameters } from "./filter-prior";
import type { Uncertainty } from "./reconstruction";

/** The two costly terms of the objective, as traceable functions whose gradients are exact, or estimated, at the current step. */
export interface EvidenceTerms<Estimates> {
  /** Computes what the two functions below need at this step. */
  prepare?(hyperparameters: Hyperparameters, step: number, key: Key): Work<Estimates>;
  /** log det(A J Σ Jᵀ Aᵀ + σ² I), up to a constant. */
  logDet(hyperparameters: Hyperparameters, estimates: Estimates): Tensor;
  /** For each block with several taps: the expected total variation when its filters alone are drawn, up to a constant. */
  variations(hyperparameters: Hyperparameters, estimates: Estimates): Tensor;
}

export interface DipSolver<Estimates = unknown> extends EvidenceTerms<Estimates> {
  /** The uncertainty of the image, and the largest relative residual if it took iterative solves. */
  posterior(
    hyperparameters: Hyperparameters,
    key: Key,
  ): Work<Uncertainty & { readonly residual?: number }>;
}
