// New hidden units that feed only each other, so that the network's outputs cannot change.
import {
  type Architecture,
  layeredNetwork,
  type LayerWeights,
  OptionError,
  type Weights,
} from "@fsvi/model";
import { getLastLayer } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";

export interface WidenedNetwork {
  readonly architecture: Architecture;
  /** Standard normal weights into the new units. At 0 they would have no gradient. */
  init(key: Key): Weights;
  /** All the weights. The trained ones and the zeros are not among the new ones, so training cannot move them. */
  assemble(newWeights: Weights): Weights;
}

/** Layers that new units can pass through without changing the old ones. */
const WIDENABLE_TYPES = [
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

const countChannels = (weight: Tensor) => weight.shape[weight.rank - 1];

/** Adds zero weights from `units` new input channels. After a flattening each position has its own. */
function padInputs(weight: Tensor, channels: number, units: number): Tensor {
  const padded = T.pad(T.reshape(weight, [-1, channels, countChannels(weight)]), [
    [0, 0],
    [0, units],
    [0, 0],
  ]);
  return T.reshape(padded, weight.shape.with(-2, -1));
}

/** The names of the last `depth` dense or convolutional hidden layers and the output layer. Throws if they cannot be widened. */
function findWidenableLayers(architecture: Architecture, depth: number): string[] {
  const specs = architecture.network.layers ?? [];
  const names = architecture.layers.filter(({ kind }) => kind !== "scale").map(({ name }) => name);
  // Throws if the network does not end in a dense layer with no activation.
  getLastLayer(architecture);
  if (specs.length === 0)
    throw new OptionError("lula can only widen a network of built-in layers. Use rgpr.");
  if (names.length <= depth) {
    throw new OptionError(`lula needs a layered network with ${depth} hidden layers or more.`);
  }
  const chain = names.slice(-depth - 1);
  const first = specs.findIndex(({ name }) => name === chain[0]);
  for (let i = first + 1; i < specs.length; i++) {
    const { name, type, inputs } = specs[i];
    const readsPreviousLayer = !inputs || `${inputs}` === specs[i - 1].name;
    if (WIDENABLE_TYPES.includes(type) && readsPreviousLayer) continue;
    throw new OptionError(
      `lula cannot widen "${chain[0]}", since the layer "${name}" would mix the new units with the old. Use rgpr.`,
    );
  }
  return chain;
}

/** Adds `units` to each of the last `depth` hidden layers. */
export function widenNetwork(
  architecture: Architecture,
  trained: Weights,
  units: number,
  depth: number,
): WidenedNetwork {
  const { network, inputShape, outputs, dtype, statistics } = architecture;
  const chain = findWidenableLayers(architecture, depth);
  const widenedNames = chain.slice(0, -1);

  const layers = (network.layers ?? []).map((spec) => {
    const name = spec.name as string;
    if (!widenedNames.includes(name)) return spec;
    const sizeOption = spec.type === "conv" ? "filters" : "units";
    return { ...spec, [sizeOption]: countChannels(trained[name].weight) + units };
  });

  const fixed = { ...trained };
  for (const [i, name] of widenedNames.entries()) {
    const next = chain[i + 1];
    const weight = padInputs(trained[next].weight, countChannels(trained[name].weight), units);
    fixed[next] = { ...trained[next], weight };
  }

  function initializeLayer(name: string, key: Key): LayerWeights {
    const [weightKey, biasKey] = T.splitKey(key);
    return {
      weight: T.randomNormal(weightKey, fixed[name].weight.shape.with(-1, units), dtype),
      bias: T.randomNormal(biasKey, [units], dtype),
    };
  }

  return {
    architecture: layeredNetwork({ layers, dtype })
      .build(inputShape, outputs)
      .withStatistics(statistics),
    init: (key) =>
      Object.fromEntries(
        widenedNames.map((name, i) => [name, initializeLayer(name, T.foldIn(key, i))]),
      ),
    assemble(newWeights) {
      const weights = { ...fixed };
      for (const name of widenedNames) {
        weights[name] = T.treeMap(
          (old, added) => T.concat([old, added], -1),
          fixed[name],
          newWeights[name],
        );
      }
      return weights;
    },
  };
}
