// The weights of one layer as blocks: matrices of inputs × outputs, each with its own factors.
import { type Layer, type LayerWeights, OptionError } from "@fsvi/model";
import type { LayerJacobian } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { collapse, type Factors, unfactored } from "./factors";

export interface Block {
  readonly layer: Layer;
  readonly inputs: number;
  readonly outputs: number;
  readonly size: number;
  /** How many numbers its factors take for one row and direction, once collapsed and before. */
  readonly cost: number;
  /** How many they take once collapsed. */
  readonly width: number;
  /** Its g is that of the block before it, as a dense layer's bias has its weights'. */
  readonly sharesOutputs?: boolean;
  factors(jacobian: LayerJacobian): Factors;
  /** Its weights, as a vector. */
  read(weights: LayerWeights): Tensor;
  /** The parts of the layer that such a vector fills. */
  write(values: Tensor): Partial<LayerWeights>;
}

const sizeOf = (shape: T.Shape) => shape.reduce((a, b) => a * b, 1);
const double = (x: Tensor) => T.cast(x, "float64");
const flat = (x: Tensor) => T.reshape(x, [-1]);

/** A layer is linear in its weights, so with the identity for weights a convolution gives its patches. */
function inputsOf({ layer, input }: LayerJacobian, inputs: number): Tensor {
  const identity = () => ({
    weight: T.reshape(T.eye(inputs, input.dtype), layer.weightShape.with(-1, inputs)),
    bias: T.zeros([inputs], input.dtype),
  });
  return double(
    T.reshape(layer.kind === "conv" ? layer.apply(identity(), input) : input, [
      input.shape[0],
      -1,
      inputs,
    ]),
  );
}

/** @param jointBias - Whether the bias is the weight of one more input, and not a block of its own. */
export function blocksOf(layer: Layer, jointBias: boolean): Block[] {
  if (layer.kind === "custom")
    throw new OptionError(
      `The layer "${layer.name}" is not dense, convolutional or a normalisation, so its curvature has no factors. Use gfsvi.`,
    );
  const inputs = sizeOf(layer.weightShape.slice(0, -1));
  const outputs = sizeOf(layer.weightShape.slice(-1));
  const positions = sizeOf(layer.outputShape) / outputs;
  const sensitivities = ({ sensitivity: g }: LayerJacobian) =>
    double(T.reshape(g, [...g.shape.slice(0, 2), positions, outputs]));
  const block = (rows: number, parts: Pick<Block, "factors" | "read" | "write">): Block => {
    const width = positions > 1 ? rows * outputs : rows + outputs;
    return {
      layer,
      inputs: rows,
      outputs,
      size: rows * outputs,
      width,
      cost: width + (positions > 1 ? positions * (rows + outputs) : 0),
      ...parts,
    };
  };
  const asWeight = (values: Tensor) => T.reshape(values, layer.weightShape);

  if (jointBias && layer.kind !== "scale") {
    return [
      block(inputs + 1, {
        factors: (jacobian) => ({
          a: T.pad(
            inputsOf(jacobian, inputs),
            [
              [0, 0],
              [0, 0],
              [0, 1],
            ],
            1,
          ),
          g: sensitivities(jacobian),
        }),
        read: ({ weight, bias }) => T.concat([flat(weight), bias]),
        write: (values) => ({
          weight: asWeight(T.slice(values, 0, inputs * outputs)),
          bias: T.slice(values, inputs * outputs, values.size),
        }),
      }),
    ];
  }
  const summed = (g: Tensor) =>
    positions > 1 ? unfactored(T.sum(g, 2)) : { a: T.ones([g.shape[1], 1, 1]), g };
  return [
    block(inputs, {
      factors: (jacobian) =>
        layer.kind === "scale"
          ? summed(T.mul(sensitivities(jacobian), inputsOf(jacobian, outputs)))
          : { a: inputsOf(jacobian, inputs), g: sensitivities(jacobian) },
      read: ({ weight }) => flat(weight),
      write: (values) => ({ weight: asWeight(values) }),
    }),
    {
      ...block(1, {
        factors: (jacobian) => summed(sensitivities(jacobian)),
        read: ({ bias }) => bias,
        write: (bias) => ({ bias }),
      }),
      sharesOutputs: positions === 1 && layer.kind !== "scale",
    },
  ];
}

/** Some of a block's weights, by their positions in its vector. */
export function partOf(whole: Block, places: readonly number[]): Block {
  const size = places.length;
  return {
    layer: whole.layer,
    inputs: 1,
    outputs: size,
    size,
    width: size,
    cost: whole.cost + 3 * size,
    factors(jacobian) {
      const { a, g } = collapse(whole.factors(jacobian));
      const outputs = g.shape[2];
      const rows = places.map((place) => Math.floor(place / outputs));
      const columns = places.map((place) => place % outputs);
      return unfactored(T.mul(T.gather(a, rows, 1), T.gather(g, columns, 2)));
    },
    read: (weights) => T.gather(whole.read(weights), places),
    write: (values) => whole.write(T.scatterAdd(values, places, whole.size)),
  };
}

/**
 * A copy of the block for each of the network's outputs, which makes the outputs independent a
 * priori. The copies share the weights' norm, and no one network stands for them.
 */
export function copiesOf(one: Block, copies: number): Block {
  return {
    ...one,
    outputs: copies * one.outputs,
    size: copies * one.size,
    width: copies * one.width,
    cost: copies * one.cost,
    factors(jacobian) {
      const { a, g } = one.factors(jacobian);
      const apart = T.mul(T.expandDims(g, 3), T.reshape(T.eye(copies), [copies, 1, 1, copies, 1]));
      return { a, g: T.reshape(apart, [...g.shape.slice(0, 3), -1]) };
    },
    read: (weights) =>
      flat(
        T.div(
          T.broadcastTo(T.reshape(one.read(weights), [one.inputs, 1, -1]), [
            one.inputs,
            copies,
            one.outputs,
          ]),
          Math.sqrt(copies),
        ),
      ),
  };
}
