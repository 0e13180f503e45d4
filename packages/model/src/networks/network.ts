import { add, type FloatType, type Key, matmul, type Shape, type Tensor } from "@fsvi/tensor-core";
import type { Component } from "../options/component";

/** The parameters of one dense layer. */
export interface LayerWeights {
  /** inputs × outputs. */
  readonly weight: Tensor;
  /** One per output. */
  readonly bias: Tensor;
}

/** A network's parameters by layer name, or a value of some kind for each of them. */
export type Weights = Readonly<Record<string, LayerWeights>>;

/** A layer with weights. */
export interface Layer {
  /** Its key in {@link Weights}. */
  readonly name: string;
  /** The width of its input. */
  readonly inputs: number;
  /** The width of its output. */
  readonly outputs: number;
}

/**
 * Stands between a layer and the rest of the network: it gets the layer's input and returns its
 * output, calling `run` for what the layer would do. Dropout, features and Jacobians are all taps.
 */
export type Tap = (layer: Layer, input: Tensor, run: (input: Tensor) => Tensor) => Tensor;

/** A network with its sizes settled. It holds no weights. */
export interface Architecture {
  /** What it was built from. */
  readonly network: Network;
  /** Of its weights and outputs. */
  readonly dtype: FloatType;
  /** In the order in which they run. The last one gives the outputs. */
  readonly layers: readonly Layer[];
  /** Random starting weights. */
  init(key: Key): Weights;
  /** The outputs, n × outputs, for a batch of inputs of any floating-point dtype. */
  apply(weights: Weights, x: Tensor, tap?: Tap): Tensor;
}

/** A kind of network, whose input and output sizes the data will decide. */
export interface Network extends Component<"network"> {
  /** Settles the sizes, given the shape of one example. */
  build(inputShape: Shape, outputs: number): Architecture;
}

export const dense = ({ weight, bias }: LayerWeights, input: Tensor): Tensor =>
  add(matmul(input, weight), bias);

export const lastLayer = ({ layers }: Architecture): Layer => layers[layers.length - 1];
