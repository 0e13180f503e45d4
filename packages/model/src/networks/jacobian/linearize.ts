import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { Architecture, Layer, Tap, Weights } from "../network";
import {
  computeLastLayerCovariance,
  computeLayerCovariance,
  computeLayerVariance,
  computeScaledJacobian,
  type LayerJacobian,
  sumLayerSquares,
} from "./factors";

/**
 * A network's outputs at n inputs, with its Jacobian J in the weights, kept in factors. All of it can
 * be differentiated. S stands for the variances of independent weights.
 */
export interface Linearization {
  /** n × outputs. */
  readonly output: Tensor;
  /** The Jacobian, layer by layer. */
  readonly layers: readonly LayerJacobian[];
  /** diag(J S Jᵀ), as n × outputs. It stores at most one example's Jacobian in one layer. */
  variance(variances: Weights): Tensor;
  /**
   * J S Jᵀ for each output on its own, as outputs × n × n in float64. With a variance per weight this
   * does not factor, so hidden layers cost n² per weight, and those that share weights per output too.
   */
  covariance(variances: Weights): Tensor;
  /** J S Jᵀ across outputs too, as (outputs · n) × (outputs · n) in float64, ordered by output first. */
  jointCovariance(variances: Weights): Tensor;
  /** Σ J² over the rows and outputs, for each weight. Each row counts by its entry of `rowWeights`. */
  sumSquares(rowWeights: Tensor): Weights;
  /** The same, but no gradient flows through its Jacobian. */
  detach(): Linearization;
}

const addAll = (terms: readonly Tensor[]) => terms.reduce((a, b) => T.add(a, b));

/** Adds a zero to each layer's output, and differentiates by those to get the sensitivities. */
function factorJacobian(
  architecture: Architecture,
  weights: Weights,
  x: Tensor,
  directions?: (output: Tensor) => Tensor,
): Pick<Linearization, "output" | "layers"> {
  const { layers, dtype, outputs } = architecture;
  const zeroShifts = layers.map((layer) => T.zeros([x.shape[0], ...layer.outputShape], dtype));
  const [{ output, inputs }, pullback] = T.vjp((shifts) => {
    const layerInputs: Tensor[] = [];
    const tap: Tap = (_, input, run) => {
      const shift = shifts[layerInputs.length];
      layerInputs.push(input);
      return T.add(run(input), shift);
    };
    return { output: architecture.apply(weights, x, { tap }), inputs: layerInputs };
  }, zeroShifts);

  const inputCotangents = inputs.map(T.zerosLike);
  const pullBackDirection = (direction: Tensor) =>
    pullback({ output: T.broadcastTo(direction, output.shape), inputs: inputCotangents });
  const sensitivities = T.vmap(pullBackDirection)(directions?.(output) ?? T.eye(outputs, dtype));
  return {
    output,
    layers: layers.map((layer, i) => ({ layer, input: inputs[i], sensitivity: sensitivities[i] })),
  };
}

/** @param plainHead - The last layer, if its sensitivity is the identity. */
function createLinearization(
  output: Tensor,
  layers: readonly LayerJacobian[],
  plainHead?: Layer,
): Linearization {
  return {
    output,
    layers,
    variance(variances) {
      const terms = layers.map((factors) =>
        computeLayerVariance(factors, variances[factors.layer.name]),
      );
      return T.transpose(addAll(terms));
    },
    covariance(variances) {
      const terms = layers.map((factors) =>
        factors.layer === plainHead
          ? computeLastLayerCovariance(factors.input, variances[factors.layer.name])
          : computeLayerCovariance(factors, variances[factors.layer.name]),
      );
      return addAll(terms.toReversed());
    },
    jointCovariance(variances) {
      const terms = layers.map((factors) => {
        const scaled = computeScaledJacobian(factors, variances[factors.layer.name]);
        return T.gram(T.reshape(scaled, [scaled.shape[0] * scaled.shape[1], -1]));
      });
      return addAll(terms);
    },
    sumSquares: (rowWeights) =>
      Object.fromEntries(
        layers.map((factors) => [factors.layer.name, sumLayerSquares(factors, rowWeights)]),
      ),
    detach() {
      const detached = layers.map(({ layer, input, sensitivity }) => ({
        layer,
        input: T.stopGradient(input),
        sensitivity: T.stopGradient(sensitivity),
      }));
      return createLinearization(output, detached, plainHead);
    },
  };
}

/**
 * Linearises a network in its weights. It costs one forward pass, and one backward pass per output.
 *
 * @param directions - Gives k × n × outputs, to differentiate k combinations of the outputs in their place.
 */
export function linearize(
  architecture: Architecture,
  weights: Weights,
  x: Tensor,
  directions?: (output: Tensor) => Tensor,
): Linearization {
  const { output, layers } = factorJacobian(architecture, weights, x, directions);
  // The last layer's sensitivity is the identity, unless the outputs were combined.
  return createLinearization(output, layers, directions ? undefined : architecture.head);
}
