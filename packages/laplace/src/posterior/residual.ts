// The ReLU-GP residual: a zero-mean Gaussian process on a network's standardised activations, added to
// each output. It is a sum of one cubic spline kernel for each level: the input, and each hidden layer.
import type { Architecture, Weights } from "@fsvi/model";
import { reduceChunks, splitIntoChunks, type Work } from "@fsvi/model/authoring";
import { cubicSpline } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import type { Shape, Tensor } from "@fsvi/tensor-core";
import { addTrees, sumTensors } from "../common/tensors";
import { countActivations } from "../jacobian/view";

/**
 * `centres.i` and `spreads.i` standardise level i. `logScales` has the log variance s² of each level's kernel.
 */
export type Residual = Readonly<Record<string, Tensor>>;

interface WeightedNetwork {
  readonly architecture: Architecture;
  readonly weights: Weights;
}

/** The input, and what each later dense or convolutional layer reads, each as n × units. */
function collectLevels({ architecture, weights }: WeightedNetwork, x: Tensor): Tensor[] {
  const layerInputs: Tensor[] = [];
  architecture.apply(weights, x, {
    tap(layer, input, run) {
      if (layer.kind !== "scale") layerInputs.push(input);
      return run(input);
    },
  });
  const levels = [x, ...layerInputs.slice(1)];
  return levels.map((level) => T.cast(T.reshape(level, [x.shape[0], -1]), "float64"));
}

/** The shapes of a residual's tensors. */
export function residualLayout(network: WeightedNetwork): Record<string, Shape> {
  const levels = collectLevels(network, T.zeros([1, ...network.architecture.inputShape]));
  const layout: Record<string, Shape> = { logScales: [levels.length] };
  for (const [i, level] of levels.entries()) {
    layout[`centres.${i}`] = level.shape.slice(1);
    layout[`spreads.${i}`] = level.shape.slice(1);
  }
  return layout;
}

/**
 * A dead unit has a standard deviation of 0, and would swamp the rest if it became active. So no
 * deviation counts as less than this share of its level's mean deviation.
 */
const MIN_RELATIVE_DEVIATION = 0.01;

function floorDeviations(deviations: Tensor): Tensor {
  const floor = MIN_RELATIVE_DEVIATION * T.mean(deviations).item();
  return T.maximum(deviations, floor > 0 ? floor : 1);
}

export interface ResidualSettings {
  /** s², for every level. */
  readonly residualScale: number;
  /** How many units count as a distance of 1. */
  readonly residualReach: number;
  /** An activation's standard deviation, or its mean absolute value. */
  readonly residualUnit: "deviation" | "magnitude";
}

/** Creates a residual, from the mean and the spread of each activation on the training inputs `x`. */
export function* initializeResidual(
  network: WeightedNetwork,
  x: Tensor,
  { residualScale, residualReach, residualUnit }: ResidualSettings,
): Work<Residual> {
  const rows = x.shape[0];
  // Moments are taken about the first row, so that a large offset cannot round the variance away.
  const origins = collectLevels(network, T.slice(x, 0, 1));
  const sumMoments = T.jit((chunk: Tensor) =>
    collectLevels(network, chunk).map((level, i) => {
      const offsets = T.sub(level, origins[i]);
      return {
        mean: T.div(T.sum(offsets, 0), rows),
        meanSquare: T.div(T.sum(T.square(offsets), 0), rows),
        magnitude: T.div(T.sum(T.abs(level), 0), rows),
      };
    }),
  );
  const moments = yield* reduceChunks(
    "measuring activations",
    splitIntoChunks(rows, countActivations(network.architecture)),
    (start, end) => sumMoments(T.slice(x, start, end)),
    addTrees,
  );

  const residual: Record<string, Tensor> = {
    logScales: T.full([moments.length], Math.log(residualScale)),
  };
  for (const [i, { mean, meanSquare, magnitude }] of moments.entries()) {
    const deviations = T.sqrt(T.maximum(T.sub(meanSquare, T.square(mean)), 0));
    // An activation that is always 0 has a magnitude of 1, as in the authors' code.
    const spreads =
      residualUnit === "deviation"
        ? floorDeviations(deviations)
        : T.where(T.equal(magnitude, 0), 1, magnitude);
    residual[`centres.${i}`] = T.add(mean, T.squeeze(origins[i], 0));
    residual[`spreads.${i}`] = T.mul(spreads, residualReach);
  }
  return residual;
}

function standardizeLevels(network: WeightedNetwork, residual: Residual, x: Tensor): Tensor[] {
  return collectLevels(network, x).map((level, i) =>
    T.div(T.sub(level, residual[`centres.${i}`]), residual[`spreads.${i}`]),
  );
}

/** Each level's variance at s² = 1, as n × levels. */
export function levelVariances(network: WeightedNetwork, residual: Residual, x: Tensor): Tensor {
  const variances = standardizeLevels(network, residual, x).map((level) =>
    cubicSpline().diagonal(level),
  );
  return T.stack(variances, 1);
}

/** The variance at each row. */
export function residualVariance(network: WeightedNetwork, residual: Residual, x: Tensor): Tensor {
  return T.matmul(levelVariances(network, residual, x), T.exp(residual.logScales));
}

/** The covariance between rows, as n × n. */
export function residualCovariance(
  network: WeightedNetwork,
  residual: Residual,
  x: Tensor,
): Tensor {
  const scales = T.unstack(T.exp(residual.logScales));
  const levels = standardizeLevels(network, residual, x);
  return sumTensors(levels.map((level, i) => T.mul(cubicSpline().gram(level), scales[i])));
}
