import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { Component } from "../components/component";
import type { Architecture, Weights } from "./network";

/** Coordinates shaped like the weights, in which a prior is simple and a sampler moves well. */
export interface PriorCoordinates {
  /** The weights that they stand for. */
  toWeights(coordinates: Weights): Weights;
  /** The inverse of that. */
  fromWeights(weights: Weights): Weights;
  /** Their own log density, given the hyperparameters or else averaged over them. */
  logDensity(coordinates: Weights, hyperparameters?: Tensor): Tensor;
  /** If the prior has hyperparameters: a draw of them given the coordinates. */
  drawHyperparameters?(coordinates: Weights, key: Key): Tensor;
}

/** A distribution of one architecture's weights. Its functions can be traced. */
export interface WeightLaw {
  /** One draw. */
  sample(key: Key): Weights;
  /** As a float64 scalar. */
  logDensity(weights: Weights): Tensor;
  /** If the weights are independent Gaussians of mean 0: a scalar for each tensor. */
  readonly variances?: Weights;
  /** Where samplers should move, if not in the weights themselves. */
  readonly coordinates?: PriorCoordinates;
}

/** A prior on a network's weights. `@fsvi/priors` makes them, and matches them to a prior on functions. */
export interface WeightPrior extends Component<"weight prior"> {
  /** Its distribution for one architecture. It throws if it was made for another. */
  bind(architecture: Architecture): WeightLaw;
}

export const weightPriorOption = z
  .custom<WeightPrior>(
    (value) => Object(value).kind === "weight prior",
    "expected a weight prior from @fsvi/priors",
  )
  .optional()
  .describe("A prior from @fsvi/priors, in place of the isotropic one. In the library only.");
