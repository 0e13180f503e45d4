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
import { operate, type Pass } from "./operations";
import { INPUT, type WiredLayer } from "./wiring";

const MAX_WEIGHTS = 1e8;

const sizeOf = (shape: Shape) => shape.reduce((a, b) => a * b, 1);
const show = (shape: Shape) => `[${shape.join(", ")}]`;

function forward(
  wired: readonly WiredLayer[],
  x: Tensor,
  passAt: (name: string, position: number) => Pass,
): Tensor {
  const values = new Map([[INPUT, x]]);
  return wired.reduce((_, { spec, name, inputs }, position) => {
    try {
      const y = operate(
        spec,
        inputs.map((input) => values.get(input) as Tensor),
        passAt(name, position),
      );
      values.set(name, spec.activation ? activations[spec.activation](y) : y);
    } catch (cause) {
      throw cause instanceof ShapeError
        ? new ShapeError(`In the layer "${name}": ${cause.message}`, { cause })
        : cause;
    }
    return values.get(name) as Tensor;
  }, x);
}

function survey(
  wired: readonly WiredLayer[],
  inputShape: Shape,
  outputs: number,
  dtype: FloatType,
) {
  const layers: Layer[] = [];
  const normalized = new Map<string, number>();
  let [last, isHead]: [Tensor | undefined, boolean] = [undefined, false];
  const passAt = (name: string): Pass => ({
    outputs,
    weighted(layer, x) {
      const weights = {
        weight: zeros(layer.weightShape, dtype),
        bias: zeros(layer.weightShape.slice(-1), dtype),
      };
      last = layer.apply(weights, x);
      layers.push({ ...layer, name, outputShape: last.shape.slice(1) });
      return last;
    },
    statistics: (channels) => (normalized.set(name, channels), unmeasured(channels, dtype)),
    drop: (x) => x,
  });
  const trace = (x: Tensor) => {
    const y = forward(wired, x, passAt);
    isHead = y === last;
    return y;
  };
  const shape = resultShape(trace, [[1, ...inputShape]], dtype).slice(1);
  if (show(shape) !== show([outputs])) {
    throw new OptionError(
      `The network gives ${show(shape)} for each example, but the problem needs ${show([outputs])}. End it with { type: "dense" } on flat rows.`,
    );
  }
  if (layers.length === 0) throw new OptionError("The network has no layer with weights.");
  const size = layers.reduce(
    (total, layer) => total + sizeOf(layer.weightShape) + sizeOf(biasShape(layer)),
    0,
  );
  if (size > MAX_WEIGHTS) {
    throw new SizeLimitError(
      `This network has ${size} weights, and the limit is ${MAX_WEIGHTS}. Use narrower hidden layers.`,
    );
  }
  const final = layers[layers.length - 1];
  const statistics = Object.fromEntries(
    [...normalized].map(([name, channels]) => [name, unmeasured(channels, dtype)]),
  );
  return { layers, head: isHead && isFactored(final) ? final : undefined, statistics };
}

const unmeasured = (channels: number, dtype: FloatType) => ({
  mean: zeros([channels], dtype),
  variance: ones([channels], dtype),
});

function randomWeights(
  layer: Layer,
  gain: number,
  [weightKey, biasKey]: Key[],
  dtype: FloatType,
): LayerWeights {
  const { kind, weightShape } = layer;
  if (kind === "scale")
    return { weight: ones(weightShape, dtype), bias: zeros(weightShape, dtype) };
  const inputs = sizeOf(weightShape.slice(0, -1));
  return {
    weight: mul(randomNormal(weightKey, weightShape, dtype), Math.sqrt(gain / inputs)),
    bias: mul(sub(randomUniform(biasKey, biasShape(layer), dtype), 0.5), 2 / Math.sqrt(inputs)),
  };
}

export function buildArchitecture(
  network: Network,
  wired: readonly WiredLayer[],
  sizes: Pick<Architecture, "inputShape" | "outputs" | "dtype">,
): Architecture {
  const { inputShape, outputs, dtype } = sizes;
  const { layers, head, statistics: initial } = survey(wired, inputShape, outputs, dtype);
  const byName = new Map(layers.map((layer) => [layer.name, layer]));

  const run = (
    weights: Weights,
    x: Tensor,
    { tap, drop }: Hooks,
    statisticsAt: (name: string, measure?: () => Statistics[string]) => Statistics[string],
  ) => {
    if (show(x.shape.slice(1)) !== show(inputShape)) {
      throw new ShapeError(
        `The network takes a batch of ${show(inputShape)}, not ${show(x.shape)}.`,
      );
    }
    return forward(wired, cast(x, dtype), (name, position) => ({
      outputs,
      weighted({ apply }, input) {
        const own = (h: Tensor) => apply(weights[name], h);
        return tap ? tap(byName.get(name) as Layer, input, own) : own(input);
      },
      statistics: (_, measure) => statisticsAt(name, measure),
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
    hasDropout: wired.some(({ spec }) => spec.type === "dropout"),
    init(key) {
      const keys = splitKey(key, 2 * layers.length);
      const gainOf = (name: string) =>
        wired.find((layer) => layer.name === name)?.readsRectified ? 2 : 1;
      return Object.fromEntries(
        layers.map((layer, i) => [
          layer.name,
          randomWeights(layer, gainOf(layer.name), keys.slice(2 * i), dtype),
        ]),
      );
    },
    apply: (weights, x, hooks = {}) => run(weights, x, hooks, (name) => statistics[name]),
    applyToBatch(weights, x, hooks = {}) {
      const measured = { ...statistics };
      const output = run(
        weights,
        x,
        hooks,
        (name, measure) => (measured[name] = measure?.() ?? statistics[name]),
      );
      return { output, statistics: measured };
    },
  });
  return withStatistics(initial);
}
