// What the exact and the matrix-free computations each supply.
import type { Work } from "@fsvi/model/internal";
import type { Key, Tensor } from "@fsvi/tensor-core";
import type { Hyperparameters } from "./filter-prior";
import type { Doubt } from "./reconstruction";

/** The two costly terms of the objective, as traceable functions whose gradients are right, or estimated, at the current step. */
export interface Terms<Held> {
  /** What the functions below need at this step. */
  prepare?(hyperparameters: Hyperparameters, step: number, key: Key): Work<Held>;
  /** log det(A J Σ Jᵀ Aᵀ + σ² I), up to a constant. */
  logDet(hyperparameters: Hyperparameters, held: Held): Tensor;
  /** For each block with several taps: the expected total variation when its filters alone are drawn, up to a constant. */
  variations(hyperparameters: Hyperparameters, held: Held): Tensor;
}

export interface Route<Held = unknown> extends Terms<Held> {
  posterior(
    hyperparameters: Hyperparameters,
    key: Key,
  ): Work<Doubt & { readonly residual?: number }>;
}
