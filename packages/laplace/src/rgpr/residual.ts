// A zero-mean Gaussian process on a network's standardised activations, added to each output.
import type { Architecture, Weights } from "@fsvi/model";
import { cubicSpline } from "@fsvi/priors";
import { chunksOf, folded, type Work } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Shape, Tensor } from "@fsvi/tensor-core";
import { added, total } from "../jacobian/factors";
import { WeightView } from "../jacobian/view";

/** `centres.i` and `spreads.i` for each level, and `logScales` with one entry for each. */
export type Residual = Readonly<Record<string, Tensor>>;

interface Network {
  readonly architecture: Architecture;
  readonly weights: Weights;
}

/** The input, and what each later dense or convolutional layer reads, flattened. */
function levels({ architecture, weights }: Network, x: Tensor): Tensor[] {
  const seen: Tensor[] = [];
  architecture.apply(weights, x, {
    tap: (layer, input, run) => (layer.kind !== "scale" && seen.push(input), run(input)),
  });
  return [x, ...seen.slice(1)].map((h) => T.cast(T.reshape(h, [x.shape[0], -1]), "float64"));
}

export function residualLayout(network: Network): Record<string, Shape> {
  const widths = levels(network, T.zeros([1, ...network.architecture.inputShape])).map((h) =>
    h.shape.slice(1),
  );
  return {
    logScales: [widths.length],
    ...Object.fromEntries(
      widths.flatMap((shape, i) => [
        [`centres.${i}`, shape],
        [`spreads.${i}`, shape],
      ]),
    ),
  };
}

/** A dead unit has no spread, and would swamp the rest if it woke. So none counts as less than this share of its level's mean. */
const LEAST_SPREAD = 0.01;

export function* measureResidual(
  network: Network,
  x: Tensor,
  { scale, reach }: { scale: number; reach: number },
): Work<Residual> {
  // From the first row, so that a large offset cannot round the variance away.
  const origins = levels(network, T.slice(x, 0, 1));
  const momentsOf = T.jit((rows: Tensor) =>
    levels(network, rows).map((h, i) =>
      [T.sub(h, origins[i]), T.square(T.sub(h, origins[i]))].map((power) =>
        T.div(T.sum(power, 0), x.shape[0]),
      ),
    ),
  );
  const chunks = chunksOf(x.shape[0], new WeightView(network.architecture, { places: [] }).rowCost);
  const moments = yield* folded(
    "measuring activations",
    chunks,
    (start, end) => momentsOf(T.slice(x, start, end)),
    added,
  );
  const entries = moments.flatMap(([first, second], i) => {
    const spread = T.sqrt(T.maximum(T.sub(second, T.square(first)), 0));
    const least = LEAST_SPREAD * T.mean(spread).item() || 1;
    return [
      [`centres.${i}`, T.add(first, T.squeeze(origins[i], 0))],
      [`spreads.${i}`, T.mul(T.maximum(spread, least), reach)],
    ];
  });
  return { logScales: T.full([moments.length], Math.log(scale)), ...Object.fromEntries(entries) };
}

const standardLevels = (network: Network, residual: Residual, x: Tensor) =>
  levels(network, x).map((h, i) =>
    T.div(T.sub(h, residual[`centres.${i}`]), residual[`spreads.${i}`]),
  );

/** Each level's variance at a scale of 1, as n × levels. */
export function unitVariances(network: Network, residual: Residual, x: Tensor): Tensor {
  return T.stack(
    standardLevels(network, residual, x).map((z) => cubicSpline().diagonal(z)),
    1,
  );
}

export function residualCovariance(network: Network, residual: Residual, x: Tensor): Tensor {
  const scales = T.unstack(T.exp(residual.logScales));
  return total(
    standardLevels(network, residual, x).map((z, i) => T.mul(cubicSpline().gram(z), scales[i])),
  );
}
