// What a fitted Laplace posterior consists of.
import type { Approximation } from "./approximation";
import type { LinkSettings } from "./links";
import type { Residual } from "./residual";

/** A posterior over the weights, with the evidence of the rows that it has seen. */
export interface WeightPosterior {
  readonly approximation: Approximation;
  /** In standardised units. There is none unless the weights were trained towards a mode. */
  readonly logEvidence?: number;
}

export interface LaplaceState extends WeightPosterior {
  readonly link: LinkSettings;
  /** The Gaussian process that `rgpr` adds to each output. */
  readonly residual?: Residual;
}
