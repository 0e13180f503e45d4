// Turns wired layers into an architecture. One pass over shapes alone finds its weights.
import {
  cast,
  type FloatType,
  type Key,
  mul,
  ones,
  randomNormal,
  randomUniform,
  resultShape,
  type Shape,
  ShapeError,
  SizeLimitError,
  splitKey,
  sub,
  type Tensor,
  zeros,
} from "@fsvi/tensor-core";
import { OptionError } from "../errors";
import { activations } from "./activations";
import { isCustomLayer } from "./custom-layer";
import {
  type Architecture,
  biasShape,
  type Hooks,
  isFactored,
  type Layer,
  type LayerWeights,
  type Network,
  type Statistics,
  type Weights,
} from "./network";
import { applyLayer, type Pass } from "./operations";
import { INPUT, type WiredLayer } from "./wiring";

const MAX_WEIGHTS = 1e8;

const countEntries = (shape: Shape) => shape.reduce((a, b) => a * b, 1);
const formatShape = (shape: Shape) => `[${shape.join(", ")}]`;

/** Runs the layers in order. `createPass` gives each its weights, statistics and dropout. */
function runLayers(
  wired: readonly WiredLayer[],
  x: Tensor,
  createPass: (name: string, position: number) => Pass,
): Tensor {
  const values = new Map([[INPUT, x]]);
  let output = x;
  for (const [position, { spec, name, inputs }] of wired.entries()) {
    try {
      const read = inputs.map((input) => values.get(input) as Tensor);
      const result = applyLayer(spec, read, createPass(name, position));
      output = spec.activation ? activations[spec.activation](result) : result;
    } catch (cause) {
      if (!(cause instanceof ShapeError)) throw cause;
      throw new ShapeError(`In the layer "${name}": ${cause.message}`, { cause });
    }
    values.set(name, output);
  }
  return output;
}

function checkWeightCount(layers: readonly Layer[]): void {
  if (layers.length === 0) throw new OptionError("The network has no layer with weights.");
  const size = layers.reduce(
    (total, layer) => total + countEntries(layer.weightShape) + countEntries(biasShape(layer)),
    0,
  );
  if (size <= MAX_WEIGHTS) return;
  throw new SizeLimitError(
    `This network has ${size} weights, and the limit is ${MAX_WEIGHTS}. Use narrower hidden layers.`,
  );
}

type Sizes = Pick<Architecture, "inputShape" | "outputs" | "dtype">;

/** Finds the layers with weights, and those with statistics, by a pass over shapes alone. */
function traceLayers(
  wired: readonly WiredLayer[],
  { inputShape, outputs, dtype }: Sizes,
): Pick<Architecture, "layers" | "head" | "statistics"> {
  const layers: Layer[] = [];
  const statistics = new Map<string, Statistics[string]>();
  let lastWeightedOutput: Tensor | undefined;
  const createPass = (name: string): Pass => ({
    outputs,
    applyWeights(layer, x) {
      if (layers.at(-1)?.name === name)
        throw new OptionError(`The layer "${name}" asks for weights twice. Make it two layers.`);
      const bias = zeros(layer.weightShape.slice(-1), dtype);
      const y = layer.apply({ weight: zeros(layer.weightShape, dtype), bias }, x);
      if (y.shape.at(-1) !== bias.size)
        throw new ShapeError("The last axis of its result must match that of its weightShape.");
      layers.push({ ...layer, name, outputShape: y.shape.slice(1) });
      lastWeightedOutput = y;
      return y;
    },
    statistics(channels) {
      statistics.set(name, createUnmeasuredStatistics(channels, dtype));
      return statistics.get(name) as Statistics[string];
    },
    drop: (x) => x,
  });

  let endsInWeights = false;
  const trace = (x: Tensor) => {
    const y = runLayers(wired, x, createPass);
    endsInWeights = y === lastWeightedOutput;
    return y;
  };
  const outputShape = resultShape(trace, [[1, ...inputShape]], dtype).slice(1);
  if (formatShape(outputShape) !== formatShape([outputs])) {
    throw new OptionError(
      `The network gives ${formatShape(outputShape)} for each example, but the problem needs ${formatShape([outputs])}. End it with { type: "dense" } on flat rows.`,
    );
  }
  checkWeightCount(layers);

  const last = layers[layers.length - 1];
  return {
    layers,
    head: endsInWeights && isFactored(last) ? last : undefined,
    // Made again, since those of the pass are traced and have no values.
    statistics: Object.fromEntries(
      [...statistics].map(([name, { mean }]) => [
        name,
        createUnmeasuredStatistics(mean.size, dtype),
      ]),
    ),
  };
}

function createUnmeasuredStatistics(channels: number, dtype: FloatType): Statistics[string] {
  return { mean: zeros([channels], dtype), variance: ones([channels], dtype) };
}

function drawInitialWeights(
  layer: Layer,
  gain: number,
  [weightKey, biasKey]: Key[],
  dtype: FloatType,
): LayerWeights {
  const { kind, weightShape } = layer;
  if (kind === "scale")
    return { weight: ones(weightShape, dtype), bias: zeros(weightShape, dtype) };
  const inputs = countEntries(weightShape.slice(0, -1));
  return {
    weight: mul(randomNormal(weightKey, weightShape, dtype), Math.sqrt(gain / inputs)),
    bias: mul(sub(randomUniform(biasKey, biasShape(layer), dtype), 0.5), 2 / Math.sqrt(inputs)),
  };
}

export function buildArchitecture(
  network: Network,
  wired: readonly WiredLayer[],
  sizes: Sizes,
): Architecture {
  const { inputShape, outputs, dtype } = sizes;
  const { layers, head, statistics: initialStatistics } = traceLayers(wired, sizes);
  const byName = new Map(layers.map((layer) => [layer.name, layer]));

  const run = (
    weights: Weights,
    x: Tensor,
    { tap, drop }: Hooks,
    getStatistics: (name: string, measure?: () => Statistics[string]) => Statistics[string],
  ) => {
    if (formatShape(x.shape.slice(1)) !== formatShape(inputShape)) {
      throw new ShapeError(
        `The network takes a batch of ${formatShape(inputShape)}, not ${formatShape(x.shape)}.`,
      );
    }
    return runLayers(wired, cast(x, dtype), (name, position) => ({
      outputs,
      applyWeights({ apply }, input) {
        const applyToInput = (h: Tensor) => apply(weights[name], h);
        return tap ? tap(byName.get(name) as Layer, input, applyToInput) : applyToInput(input);
      },
      statistics: (_, measure) => getStatistics(name, measure),
      drop: (input, rate) => drop?.(input, rate, position) ?? input,
    }));
  };

  const withStatistics = (statistics: Statistics): Architecture => ({
    ...sizes,
    network,
    layers,
    head,
    statistics,
    withStatistics,
    hasDropout: wired.some(({ spec }) => !isCustomLayer(spec) && spec.type === "dropout"),
    init(key) {
      const keys = splitKey(key, 2 * layers.length);
      const chooseGain = (name: string) =>
        wired.find((layer) => layer.name === name)?.readsRectified ? 2 : 1;
      return Object.fromEntries(
        layers.map((layer, i) => [
          layer.name,
          drawInitialWeights(layer, chooseGain(layer.name), keys.slice(2 * i), dtype),
        ]),
      );
    },
    apply: (weights, x, hooks = {}) => run(weights, x, hooks, (name) => statistics[name]),
    applyToBatch(weights, x, hooks = {}) {
      const measured = { ...statistics };
      const output = run(weights, x, hooks, (name, measure) => {
        if (measure) measured[name] = measure();
        return measured[name];
      });
      return { output, statistics: measured };
    },
  });
  return withStatistics(initialStatistics);
}
