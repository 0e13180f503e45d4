import type { Tensor } from "@fsvi/tensor-core";
import { OptionError } from "../../errors";
import type { Architecture, Layer, LayerWeights, Tap, Weights } from "../network";
import { computeLastLayerCovariance } from "./factors";

/** A network's last layer, which is dense, and so a linear model on the features H that it reads. */
export interface LastLayer {
  /** The layer, as the architecture lists it. */
  readonly layer: Layer;
  /** The network's outputs, and those features. */
  extractFeatures(weights: Weights, x: Tensor): { output: Tensor; features: Tensor };
  /**
   * H diag(S_c) Hᵀ + s_c for each output c, where S and s are the variances of the weights and biases, as
   * outputs × n × n in float64. Variances with a single column, shared by all outputs, give a single matrix.
   */
  covariance(features: Tensor, variances: LayerWeights): Tensor;
}

/** The last layer of a network. It throws unless that is dense and gives the outputs directly. */
export function getLastLayer(architecture: Architecture): LastLayer {
  if (!architecture.head)
    throw new OptionError(
      "This method needs a network that ends in a dense layer with no activation.",
    );
  return {
    layer: architecture.head,
    extractFeatures(weights, x) {
      let features = x;
      const tap: Tap = (_, input, run) => {
        features = input;
        return run(input);
      };
      const output = architecture.apply(weights, x, { tap });
      return { output, features };
    },
    covariance: computeLastLayerCovariance,
  };
}
