// A layer's Jacobian follows from its input a and the sensitivity g = ∂f/∂(its output). For a dense
// layer it is their outer product, so variances and Gram matrices need only the two factors. A layer
// that shares weights across positions sums such products, and is expanded one layer at a time.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { biasShape, isFactored, type Layer, type LayerWeights } from "../network";

/** One layer's factors of the Jacobian. */
export interface LayerJacobian {
  /** The layer. */
  readonly layer: Layer;
  /** a, for each of n examples. */
  readonly input: Tensor;
  /** g, of shape network outputs × n × the layer's output shape. */
  readonly sensitivity: Tensor;
}

const MAX_JACOBIAN_ENTRIES = 2e8;

const toFloat64 = (x: Tensor) => T.cast(x, "float64");

// The bias is the weight of one more input, which is always 1.
const appendOnes = (input: Tensor) =>
  T.concat([input, T.ones([input.shape[0], 1], input.dtype)], 1);
const appendBias = ({ weight, bias }: LayerWeights) => T.concat([weight, T.expandDims(bias, 0)]);

/** One example's Jacobian in one layer: its weights' shapes, with the network's outputs in front. */
function computeExampleJacobian(layer: Layer, input: Tensor, sensitivity: Tensor): LayerWeights {
  const origin = {
    weight: T.zeros(layer.weightShape, input.dtype),
    bias: T.zeros(biasShape(layer), input.dtype),
  };
  const [, pullback] = T.vjp(
    (weights: LayerWeights) => layer.apply(weights, T.expandDims(input, 0)),
    origin,
  );
  return T.vmap(pullback)(T.expandDims(sensitivity, 1));
}

/** A layer's weights and biases side by side along the last axis, after `leading` axes. */
function flattenWeights({ weight, bias }: LayerWeights, leading: number): Tensor {
  const flatten = (x: Tensor) => T.reshape(x, [...x.shape.slice(0, leading), -1]);
  return T.concat([flatten(weight), flatten(bias)], -1);
}

/** diag(J S Jᵀ) of one layer, as outputs × n. It stores at most one example's Jacobian. */
export function computeLayerVariance(
  { layer, input, sensitivity }: LayerJacobian,
  variances: LayerWeights,
): Tensor {
  if (isFactored(layer))
    return T.sum(T.mul(T.square(sensitivity), layer.apply(variances, T.square(input))), -1);
  const computeForExample = ([a, g]: Tensor[]) => {
    const jacobian = flattenWeights(computeExampleJacobian(layer, a, g), 1);
    return T.matmul(T.square(jacobian), flattenWeights(variances, 0));
  };
  return T.transpose(T.mapSequentially(computeForExample, [input, T.moveAxis(sensitivity, 1, 0)]));
}

/** Σ J² over the rows and outputs, for each weight of one layer. */
export function sumLayerSquares(
  { layer, input, sensitivity }: LayerJacobian,
  rowWeights: Tensor,
): LayerWeights {
  if (isFactored(layer)) {
    const squares = T.mul(T.sum(T.square(sensitivity), 0), T.expandDims(rowWeights, 1));
    return { weight: T.matmul(T.transpose(T.square(input)), squares), bias: T.sum(squares, 0) };
  }
  const computeForExample = (a: Tensor, g: Tensor) => computeExampleJacobian(layer, a, g);
  const jacobians = T.vmap(computeForExample, [0, 1])(input, sensitivity);
  return T.treeMap((jacobian) => {
    const squares = T.reshape(T.sum(T.square(jacobian), 1), [rowWeights.size, -1]);
    return T.reshape(T.matmul(rowWeights, squares), jacobian.shape.slice(2));
  }, jacobians);
}

/** J √S of one layer in float64, as outputs × n × weights. */
export function computeScaledJacobian(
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
  if (isFactored(layer)) {
    const outer = T.mul(T.expandDims(appendOnes(input), -1), T.expandDims(sensitivity, -2));
    return T.reshape(toFloat64(T.mul(outer, T.sqrt(appendBias(variances)))), [outputs, rows, -1]);
  }
  const computeForExample = (a: Tensor, g: Tensor) =>
    flattenWeights(computeExampleJacobian(layer, a, g), 1);
  const jacobians = T.vmap(computeForExample, [0, 1])(input, sensitivity);
  return T.moveAxis(toFloat64(T.mul(jacobians, T.sqrt(flattenWeights(variances, 0)))), 1, 0);
}

/** H diag(S_c) Hᵀ + s_c for each output c of a last layer with features H, as outputs × n × n in float64. */
export function computeLastLayerCovariance(features: Tensor, variances: LayerWeights): Tensor {
  const deviations = T.expandDims(T.transpose(T.sqrt(appendBias(variances))), 1);
  return T.gram(T.mul(toFloat64(appendOnes(features)), toFloat64(deviations)));
}

/** A dense layer's covariance by way of that of its units, which all outputs share. */
function computeCovarianceThroughUnits(
  { input, sensitivity }: LayerJacobian,
  variances: LayerWeights,
): Tensor {
  const multiplyRowPairs = (x: Tensor) => T.mul(T.expandDims(x, -2), T.expandDims(x, -3));
  const inputProducts = multiplyRowPairs(toFloat64(appendOnes(input)));
  const unitCovariances = T.matmul(inputProducts, toFloat64(appendBias(variances)));
  return T.sum(T.mul(multiplyRowPairs(toFloat64(sensitivity)), unitCovariances), -1);
}

/** J S Jᵀ of one layer for each output, as outputs × n × n in float64, by whichever route is cheaper. */
export function computeLayerCovariance(factors: LayerJacobian, variances: LayerWeights): Tensor {
  const { layer, input, sensitivity } = factors;
  const [outputs, rows, units] = sensitivity.shape;
  const hasFewRows = rows <= Math.min((outputs * units) / 3, input.shape[1]);
  if (isFactored(layer) && outputs > 2 && hasFewRows)
    return computeCovarianceThroughUnits(factors, variances);
  return T.gram(computeScaledJacobian(factors, variances));
}
