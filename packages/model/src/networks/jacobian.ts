// A dense layer's Jacobian for one example is an outer product of its input a and the sensitivity
// g = ∂f/∂(its output). Keeping the two factors is all that variances and Gram matrices need.
import {
  add,
  broadcastTo,
  cast,
  concat,
  expandDims,
  eye,
  gram,
  matmul,
  moveAxis,
  mul,
  ones,
  reshape,
  SizeLimitError,
  sqrt,
  square,
  sum,
  type Tensor,
  transpose,
  vjp,
  vmap,
  zeros,
} from "@fsvi/tensor-core";
import { type Architecture, lastLayer, type LayerWeights, type Weights } from "./network";

/** One layer's factors of the Jacobian. */
export interface LayerJacobian {
  /** The layer's name. */
  readonly name: string;
  /** a, of shape n × inputs. */
  readonly input: Tensor;
  /** g, of shape network outputs × n × layer outputs. */
  readonly sensitivity: Tensor;
}

/** A network's outputs and its Jacobian in the weights, both differentiable. */
export interface Linearization {
  /** n × outputs. */
  readonly output: Tensor;
  /** The Jacobian, layer by layer. */
  readonly layers: readonly LayerJacobian[];
}

/** Costs one forward pass, and one backward pass per output. */
export function linearize(architecture: Architecture, weights: Weights, x: Tensor): Linearization {
  const { layers, dtype } = architecture;
  const { outputs } = lastLayer(architecture);
  const rows = x.shape[0];
  const probes = Object.fromEntries(
    layers.map((layer) => [layer.name, zeros([rows, layer.outputs], dtype)]),
  );
  const [{ output, inputs }, pullback] = vjp((shifts) => {
    const seen: Tensor[] = [];
    const result = architecture.apply(
      weights,
      x,
      (layer, input, run) => (seen.push(input), add(run(input), shifts[layer.name])),
    );
    return { output: result, inputs: seen };
  }, probes);
  const unused = inputs.map((input) => zeros(input.shape, dtype));
  const sensitivities = vmap((unit: Tensor) =>
    pullback({ output: broadcastTo(unit, output.shape), inputs: unused }),
  )(eye(outputs, dtype));
  return {
    output,
    layers: layers.map(({ name }, i) => ({
      name,
      input: inputs[i],
      sensitivity: sensitivities[name],
    })),
  };
}

/** The outputs, and the features that the last layer reads. */
export function lastLayerFeatures(
  architecture: Architecture,
  weights: Weights,
  x: Tensor,
): { output: Tensor; features: Tensor } {
  let features = x;
  const output = architecture.apply(weights, x, (_, input, run) => run((features = input)));
  return { output, features };
}

/** diag(J S Jᵀ) for independent weights with variances S, as n × outputs. No Jacobian is stored. */
export function jacobianVariance({ layers }: Linearization, variances: Weights): Tensor {
  const terms = layers.map(({ name, input, sensitivity }) => {
    const { weight, bias } = variances[name];
    return sum(mul(square(sensitivity), add(matmul(square(input), weight), bias)), -1);
  });
  return transpose(terms.reduce((a, b) => add(a, b)));
}

// The bias is the weight of one more input, which is always 1.
const withOnes = (input: Tensor) => concat([input, ones([input.shape[0], 1], input.dtype)], 1);
const deviationsOf = ({ weight, bias }: LayerWeights) =>
  sqrt(concat([weight, expandDims(bias, 0)]));

const MAX_JACOBIAN_ENTRIES = 2e8;

/** J √S of one layer in float64, as outputs × n × weights. */
function scaledJacobian({ input, sensitivity }: LayerJacobian, variances: LayerWeights): Tensor {
  const [outputs, rows, width] = sensitivity.shape;
  const entries = outputs * rows * (input.shape[1] + 1) * width;
  if (entries > MAX_JACOBIAN_ENTRIES) {
    throw new SizeLimitError(
      `One layer's Jacobian at ${rows} points has ${entries} entries, and the limit is ${MAX_JACOBIAN_ENTRIES}. ` +
        "Use fewer context points, narrower layers, or fsvi with its default variant.",
    );
  }
  const outer = mul(expandDims(withOnes(input), -1), expandDims(sensitivity, -2));
  return reshape(cast(mul(outer, deviationsOf(variances)), "float64"), [outputs, rows, -1]);
}

/**
 * H diag(S_c) Hᵀ + s_c for each output c of a last layer with features H, as outputs × n × n in
 * float64. Variances with a single column, shared by all outputs, give a single matrix.
 */
export function lastLayerCovariance(features: Tensor, variances: LayerWeights): Tensor {
  const deviations = expandDims(moveAxis(deviationsOf(variances), 1, 0), 1);
  return gram(mul(cast(withOnes(features), "float64"), cast(deviations, "float64")));
}

/**
 * J S Jᵀ for each output on its own, as outputs × n × n in float64. With a variance per weight this
 * does not factor, so hidden layers cost n² per weight and output.
 */
export function jacobianCovariance({ layers }: Linearization, variances: Weights): Tensor {
  const last = layers[layers.length - 1];
  const hidden = layers
    .slice(0, -1)
    .map((layer) => gram(scaledJacobian(layer, variances[layer.name])));
  return hidden.reduce((a, b) => add(a, b), lastLayerCovariance(last.input, variances[last.name]));
}

/** J S Jᵀ across outputs too, as (outputs · n) × (outputs · n) in float64, ordered by output first. */
export function jointJacobianCovariance(
  { output, layers }: Linearization,
  variances: Weights,
): Tensor {
  const terms = layers.map((layer) =>
    gram(reshape(scaledJacobian(layer, variances[layer.name]), [output.size, -1])),
  );
  return terms.reduce((a, b) => add(a, b));
}
