import type { FloatType, Key, Shape, Tensor } from "@fsvi/tensor-core";
import type { Component } from "../components/component";
import type { LayerSpec } from "./layer-specs";

/** The parameters of one layer. */
export interface LayerWeights {
  /** Of the layer's `weightShape`. */
  readonly weight: Tensor;
  /** One per output unit or channel. */
  readonly bias: Tensor;
}

/** A network's parameters by layer name, or a value of some kind for each of them. */
export type Weights = Readonly<Record<string, LayerWeights>>;

/** What each batch normalisation subtracts and divides by, by layer name: one value per channel. */
export type Statistics = Readonly<
  Record<string, { readonly mean: Tensor; readonly variance: Tensor }>
>;

/** The part of a layer that has weights. It is linear in them. */
export interface Layer {
  /** Its key in {@link Weights}. */
  readonly name: string;
  /** `scale` is the product and sum per channel with which a normalisation ends. Of a `custom` one, only that it is linear in its weights is known. */
  readonly kind: "dense" | "conv" | "scale" | "custom";
  /** inputs × outputs; height × width × inputs × outputs; or channels. */
  readonly weightShape: Shape;
  /** Of its result for one example. The last axis has one entry per bias. */
  readonly outputShape: Shape;
  /** Its result for a batch. */
  apply(weights: LayerWeights, input: Tensor): Tensor;
}

/**
 * Stands between a layer and the rest of the network: it gets the layer's input and returns its
 * output, calling `run` for what the layer would do. Features and Jacobians are taps.
 */
export type Tap = (layer: Layer, input: Tensor, run: (input: Tensor) => Tensor) => Tensor;

/** Callbacks that a forward pass makes at its layers. */
export interface Hooks {
  /** Called for each layer with weights. */
  readonly tap?: Tap;
  /** Called for each dropout layer, which otherwise does nothing. Each has its own `position`. */
  readonly drop?: (input: Tensor, rate: number, position: number) => Tensor;
}

/** A network with its input and output sizes fixed. It holds no weights. */
export interface Architecture {
  /** What rebuilds it, without any trained weights. */
  readonly network: Network;
  /** Of its weights and outputs. */
  readonly dtype: FloatType;
  /** Of one example. */
  readonly inputShape: Shape;
  /** How many functions it gives. */
  readonly outputs: number;
  /** Those with weights, in the order in which they run. */
  readonly layers: readonly Layer[];
  /** The last layer, if it is dense and gives the outputs directly. */
  readonly head?: Layer;
  /** Whether it has dropout layers. */
  readonly hasDropout: boolean;
  /** What `apply` normalises by. Until measured, every mean is 0 and every variance 1. */
  readonly statistics: Statistics;
  /** Starting weights: random, unless the network is trained. */
  init(key: Key): Weights;
  /** The outputs, n × outputs, for inputs of any floating-point dtype. No row depends on another. */
  apply(weights: Weights, x: Tensor, hooks?: Hooks): Tensor;
  /** As `apply`, but batch normalisation uses the statistics of `x` itself, and returns them. */
  applyToBatch(
    weights: Weights,
    x: Tensor,
    hooks?: Hooks,
  ): { output: Tensor; statistics: Statistics };
  /** The same architecture with other statistics. */
  withStatistics(statistics: Statistics): Architecture;
}

/** A kind of network, whose input and output sizes the data will decide. */
export interface Network extends Component<"network"> {
  /** Its layers, if all are of the built-in types of a layered network. */
  readonly layers?: readonly LayerSpec[];
  /** Fixes the sizes, given the shape of one example. */
  build(inputShape: Shape, outputs: number): Architecture;
}

/** Whether each weight meets each example once, so that its Jacobian is an outer product. */
export const isFactored = ({ kind, outputShape }: Layer): boolean =>
  kind === "dense" && outputShape.length === 1;

export const biasShape = ({ outputShape }: Layer): Shape => outputShape.slice(-1);
