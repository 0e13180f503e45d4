// A layer's Jacobian follows from its input a and the sensitivity g = ∂f/∂(its output). For a dense
// layer it is their outer product, so variances and Gram matrices need only the two factors. A layer
// that shares weights across positions sums such products, and is expanded one layer at a time.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { OptionError } from "../errors";
import { mapInTurn } from "../representations/draws";
import {
  type Architecture,
  biasShape,
  isFactored,
  type Layer,
  type LayerWeights,
  type Weights,
} from "./network";

/** One layer's factors of the Jacobian. */
export interface LayerJacobian {
  readonly layer: Layer;
  /** a, for each of n examples. */
  readonly input: Tensor;
  /** g, of shape network outputs × n × the layer's output shape. */
  readonly sensitivity: Tensor;
}

/** A network's outputs and its Jacobian in the weights, both differentiable. */
export interface Linearization {
  /** n × outputs. */
  readonly output: Tensor;
  /** The Jacobian, layer by layer. */
  readonly layers: readonly LayerJacobian[];
  /** The architecture's. */
  readonly head?: Layer;
}

/**
 * Costs one forward pass, and one backward pass per output.
 *
 * @param directions - Gives k × n × outputs, to differentiate k combinations of the outputs instead.
 */
export function linearize(
  architecture: Architecture,
  weights: Weights,
  x: Tensor,
  directions?: (output: Tensor) => Tensor,
): Linearization {
  const { layers, dtype, outputs, head } = architecture;
  const probes = layers.map((layer) => T.zeros([x.shape[0], ...layer.outputShape], dtype));
  const [{ output, inputs }, pullback] = T.vjp((shifts) => {
    const seen: Tensor[] = [];
    const result = architecture.apply(weights, x, {
      tap: (_, input, run) => T.add(run(input), shifts[seen.push(input) - 1]),
    });
    return { output: result, inputs: seen };
  }, probes);
  const unused = inputs.map(T.zerosLike);
  const sensitivities = T.vmap((unit: Tensor) =>
    pullback({ output: T.broadcastTo(unit, output.shape), inputs: unused }),
  )(directions?.(output) ?? T.eye(outputs, dtype));
  return {
    output,
    head,
    layers: layers.map((layer, i) => ({ layer, input: inputs[i], sensitivity: sensitivities[i] })),
  };
}

export function lastLayer({ head }: Architecture): Layer {
  if (head) return head;
  throw new OptionError(
    "This method needs a network that ends in a dense layer with no activation.",
  );
}

/** The outputs, and the features that the last layer reads. */
export function lastLayerFeatures(
  architecture: Architecture,
  weights: Weights,
  x: Tensor,
): { output: Tensor; features: Tensor } {
  lastLayer(architecture);
  let features = x;
  const output = architecture.apply(weights, x, {
    tap: (_, input, run) => run((features = input)),
  });
  return { output, features };
}

/** One example's Jacobian in one layer: its weights' shapes, with the network's outputs in front. */
export function exampleJacobian(layer: Layer, input: Tensor, sensitivities: Tensor): LayerWeights {
  const origin = {
    weight: T.zeros(layer.weightShape, input.dtype),
    bias: T.zeros(biasShape(layer), input.dtype),
  };
  const [, pullback] = T.vjp(
    (weights: LayerWeights) => layer.apply(weights, T.expandDims(input, 0)),
    origin,
  );
  return T.vmap(pullback)(T.expandDims(sensitivities, 1));
}

/** A layer's weights and biases side by side along the last axis, after `leading` axes. */
function joined({ weight, bias }: LayerWeights, leading: number): Tensor {
  return T.concat(
    [weight, bias].map((x) => T.reshape(x, [...x.shape.slice(0, leading), -1])),
    -1,
  );
}

/** diag(J S Jᵀ) for independent weights with variances S, as n × outputs. It stores at most one example's Jacobian in one layer. */
export function jacobianVariance({ layers }: Linearization, variances: Weights): Tensor {
  const terms = layers.map(({ layer, input, sensitivity }) => {
    const own = variances[layer.name];
    if (isFactored(layer))
      return T.sum(T.mul(T.square(sensitivity), layer.apply(own, T.square(input))), -1);
    const ofExample = ([a, g]: Tensor[]) =>
      T.matmul(T.square(joined(exampleJacobian(layer, a, g), 1)), joined(own, 0));
    return T.transpose(mapInTurn(ofExample, [input, T.moveAxis(sensitivity, 1, 0)]));
  });
  return T.transpose(terms.reduce((a, b) => T.add(a, b)));
}

/** Σ J² over the rows and directions, for each weight. Each row counts by its share. */
export function jacobianSquares({ layers }: Linearization, shares: Tensor): Weights {
  const entries = layers.map(({ layer, input, sensitivity }): [string, LayerWeights] => {
    if (isFactored(layer)) {
      const squares = T.mul(T.sum(T.square(sensitivity), 0), T.expandDims(shares, 1));
      return [
        layer.name,
        { weight: T.matmul(T.transpose(T.square(input)), squares), bias: T.sum(squares, 0) },
      ];
    }
    const examples = T.vmap((a: Tensor, g: Tensor) => exampleJacobian(layer, a, g), [0, 1])(
      input,
      sensitivity,
    );
    const summed = (j: Tensor) =>
      T.reshape(
        T.matmul(shares, T.reshape(T.sum(T.square(j), 1), [shares.size, -1])),
        j.shape.slice(2),
      );
    return [layer.name, T.treeMap(summed, examples)];
  });
  return Object.fromEntries(entries);
}

// The bias is the weight of one more input, which is always 1.
const withOnes = (input: Tensor) => T.concat([input, T.ones([input.shape[0], 1], input.dtype)], 1);
const withBias = ({ weight, bias }: LayerWeights) => T.concat([weight, T.expandDims(bias, 0)]);
const double = (x: Tensor) => T.cast(x, "float64");

const MAX_JACOBIAN_ENTRIES = 2e8;

/** J √S of one layer in float64, as outputs × n × weights. */
function scaledJacobian(
  { layer, input, sensitivity }: LayerJacobian,
  variances: LayerWeights,
): Tensor {
  const [outputs, rows] = sensitivity.shape;
  const entries = outputs * rows * (variances.weight.size + variances.bias.size);
  if (entries > MAX_JACOBIAN_ENTRIES) {
    throw new T.SizeLimitError(
      `One layer's Jacobian at ${rows} points has ${entries} entries, and the limit is ${MAX_JACOBIAN_ENTRIES}. ` +
        "Use fewer context points, narrower layers, or fsvi with its default variant.",
    );
  }
  if (!isFactored(layer)) {
    const examples = T.vmap(
      (a: Tensor, g: Tensor) => joined(exampleJacobian(layer, a, g), 1),
      [0, 1],
    )(input, sensitivity);
    return T.moveAxis(double(T.mul(examples, T.sqrt(joined(variances, 0)))), 1, 0);
  }
  const outer = T.mul(T.expandDims(withOnes(input), -1), T.expandDims(sensitivity, -2));
  return T.reshape(double(T.mul(outer, T.sqrt(withBias(variances)))), [outputs, rows, -1]);
}

/**
 * H diag(S_c) Hᵀ + s_c for each output c of a last layer with features H, as outputs × n × n in
 * float64. Variances with a single column, shared by all outputs, give a single matrix.
 */
export function lastLayerCovariance(features: Tensor, variances: LayerWeights): Tensor {
  const deviations = T.expandDims(T.transpose(T.sqrt(withBias(variances))), 1);
  return T.gram(T.mul(double(withOnes(features)), double(deviations)));
}

/** A dense layer's covariance by way of that of its units, which all outputs share. */
function covarianceThroughUnits(
  { input, sensitivity }: LayerJacobian,
  variances: LayerWeights,
): Tensor {
  const pairs = (x: Tensor) => T.mul(T.expandDims(x, -2), T.expandDims(x, -3));
  const ofUnits = T.matmul(pairs(double(withOnes(input))), double(withBias(variances)));
  return T.sum(T.mul(pairs(double(sensitivity)), ofUnits), -1);
}

/**
 * J S Jᵀ for each output on its own, as outputs × n × n in float64. With a variance per weight this
 * does not factor, so hidden layers cost n² per weight, and those that share weights per output too.
 */
export function jacobianCovariance({ layers, head }: Linearization, variances: Weights): Tensor {
  const terms = layers.map((factors) => {
    const { layer, input, sensitivity } = factors;
    const [outputs, rows, units] = sensitivity.shape;
    const own = variances[layer.name];
    if (layer === head) return lastLayerCovariance(input, own);
    const isSmaller = rows <= Math.min((outputs * units) / 3, input.shape[1]);
    const isCheaper = isFactored(layer) && outputs > 2 && isSmaller;
    return isCheaper ? covarianceThroughUnits(factors, own) : T.gram(scaledJacobian(factors, own));
  });
  return terms.reduceRight((a, b) => T.add(a, b));
}

/** J S Jᵀ across outputs too, as (outputs · n) × (outputs · n) in float64, ordered by output first. */
export function jointJacobianCovariance(
  { output, layers }: Linearization,
  variances: Weights,
): Tensor {
  const terms = layers.map((factors) =>
    T.gram(T.reshape(scaledJacobian(factors, variances[factors.layer.name]), [output.size, -1])),
  );
  return terms.reduce((a, b) => T.add(a, b));
}
