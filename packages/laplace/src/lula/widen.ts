// New hidden units that feed only each other, so that the network's outputs cannot change.
import { type Architecture, layeredNetwork, OptionError, type Weights } from "@fsvi/model";
import { lastLayer } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";

export interface Widened {
  readonly architecture: Architecture;
  /** Standard normal weights into the new units. At 0 they would have no gradient. */
  init(key: Key): Weights;
  /** All the weights. The trained ones and the zeros are not among the free ones, so they cannot drift. */
  assemble(free: Weights): Weights;
}

/** These treat each unit or channel on its own. */
const PASSIVE = [
  "dense",
  "conv",
  "maxPool",
  "averagePool",
  "globalMaxPool",
  "globalAveragePool",
  "upsample",
  "pad",
  "dropout",
  "leakyRelu",
  "identity",
  "flatten",
];

const channelsOf = (weight: Tensor) => weight.shape[weight.rank - 1];

/** Zero weights from new channels. After a flattening each position has its own. */
function withNewInputs(weight: Tensor, channels: number, units: number): Tensor {
  const padded = T.pad(T.reshape(weight, [-1, channels, channelsOf(weight)]), [
    [0, 0],
    [0, units],
    [0, 0],
  ]);
  return T.reshape(padded, weight.shape.with(-2, -1));
}

/** Adds `units` to each of the last `depth` hidden layers. */
export function widen(
  architecture: Architecture,
  trained: Weights,
  units: number,
  depth: number,
): Widened {
  const specs = architecture.network.layers ?? [];
  const linear = architecture.layers.filter(({ kind }) => kind !== "scale").map(({ name }) => name);
  lastLayer(architecture);
  if (specs.length === 0 || linear.length <= depth)
    throw new OptionError(`lula needs a layered network with ${depth} hidden layers or more.`);
  const chain = linear.slice(-depth - 1);
  const grown = chain.slice(0, -1);
  const first = specs.findIndex(({ name }) => name === chain[0]);
  const obstacle = specs
    .slice(first + 1)
    .find(
      ({ type, inputs }, i) =>
        !PASSIVE.includes(type) || (inputs && `${inputs}` !== specs[first + i].name),
    );
  if (obstacle) {
    throw new OptionError(
      `lula cannot widen "${chain[0]}", since the layer "${obstacle.name}" would mix the new units with the old. Use rgpr.`,
    );
  }

  const layers = specs.map((spec) => {
    if (!grown.includes(spec.name as string)) return spec;
    return {
      ...spec,
      [spec.type === "conv" ? "filters" : "units"]:
        channelsOf(trained[spec.name as string].weight) + units,
    };
  });
  const { inputShape, outputs, dtype, statistics } = architecture;
  const fixed = { ...trained };
  chain.slice(1).forEach((name, i) => {
    fixed[name] = {
      ...trained[name],
      weight: withNewInputs(trained[name].weight, channelsOf(trained[chain[i]].weight), units),
    };
  });
  return {
    architecture: layeredNetwork({ layers, dtype })
      .build(inputShape, outputs)
      .withStatistics(statistics),
    init: (key) =>
      Object.fromEntries(
        grown.map((name, i) => {
          const [weightKey, biasKey] = T.splitKey(T.foldIn(key, i));
          return [
            name,
            {
              weight: T.randomNormal(weightKey, fixed[name].weight.shape.with(-1, units), dtype),
              bias: T.randomNormal(biasKey, [units], dtype),
            },
          ];
        }),
      ),
    assemble: (free) => ({
      ...fixed,
      ...Object.fromEntries(
        grown.map((name) => [
          name,
          T.treeMap((old, added) => T.concat([old, added], -1), fixed[name], free[name]),
        ]),
      ),
    }),
  };
}
