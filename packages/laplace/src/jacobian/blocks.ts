// The weights of one layer as blocks: matrices of inputs × outputs, each with its own Jacobian factors.
import { type Layer, type LayerWeights, OptionError } from "@fsvi/model";
import type { LayerJacobian } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { countEntries } from "../common/tensors";
import { collapsePositions, type Factors, wrapDenseJacobian } from "./factors";

export interface Block {
  readonly layer: Layer;
  readonly inputs: number;
  readonly outputs: number;
  readonly size: number;
  /** The entries of its factors for one row and direction, counting both before and after they are collapsed. */
  readonly cost: number;
  /** The entries of its collapsed factors alone. */
  readonly width: number;
  /** Whether its factor g is that of the block before it, as for the bias of a dense layer. */
  readonly sharesOutputs?: boolean;
  extractFactors(jacobian: LayerJacobian): Factors;
  /** Its weights, as a vector. */
  read(weights: LayerWeights): Tensor;
  /** The inverse of `read`: the parts of the layer that such a vector fills. */
  write(values: Tensor): Partial<LayerWeights>;
}

const toVector = (x: Tensor) => T.reshape(x, [-1]);

/** A layer is linear in its weights, so with the identity for weights a convolution gives its patches. */
function extractPatches({ layer, input }: LayerJacobian, patchSize: number): Tensor {
  const identity = {
    weight: T.reshape(T.eye(patchSize, input.dtype), layer.weightShape.with(-1, patchSize)),
    bias: T.zeros([patchSize], input.dtype),
  };
  return layer.apply(identity, input);
}

/** The factor a: what the layer reads, as n × positions × inputs. */
function extractInputs(jacobian: LayerJacobian, inputs: number): Tensor {
  const { layer, input } = jacobian;
  const values = layer.kind === "conv" ? extractPatches(jacobian, inputs) : input;
  return T.cast(T.reshape(values, [input.shape[0], -1, inputs]), "float64");
}

/** Appends a constant input of 1, whose weight is the bias. */
function appendBiasInput(a: Tensor): Tensor {
  return T.pad(
    a,
    [
      [0, 0],
      [0, 0],
      [0, 1],
    ],
    1,
  );
}

/**
 * Splits a layer into a block for its weights and one for its bias.
 *
 * @param jointBias - Makes the bias the weight of one more input, in a single block.
 */
export function splitLayer(layer: Layer, jointBias: boolean): Block[] {
  if (layer.kind === "custom") {
    throw new OptionError(
      `The layer "${layer.name}" is not dense, convolutional or a normalisation, so its curvature has no factors. Use gfsvi.`,
    );
  }
  const isNormalization = layer.kind === "scale";
  const inputs = countEntries(layer.weightShape.slice(0, -1));
  const outputs = countEntries(layer.weightShape.slice(-1));
  const positions = countEntries(layer.outputShape) / outputs;

  function measureBlock(blockInputs: number) {
    const size = blockInputs * outputs;
    const factorSize = blockInputs + outputs;
    const width = positions > 1 ? size : factorSize;
    const cost = positions > 1 ? width + positions * factorSize : width;
    return { layer, inputs: blockInputs, outputs, size, width, cost };
  }

  /** The factor g. */
  function extractGradients({ sensitivity }: LayerJacobian): Tensor {
    const shape = [...sensitivity.shape.slice(0, 2), positions, outputs];
    return T.cast(T.reshape(sensitivity, shape), "float64");
  }

  /** The factors of a block with one weight for each output, such as a bias. */
  function sumPositions(g: Tensor): Factors {
    if (positions > 1) return wrapDenseJacobian(T.sum(g, 2));
    return { a: T.ones([g.shape[1], 1, 1]), g };
  }

  if (jointBias && !isNormalization) {
    const jointBlock: Block = {
      ...measureBlock(inputs + 1),
      extractFactors: (jacobian) => ({
        a: appendBiasInput(extractInputs(jacobian, inputs)),
        g: extractGradients(jacobian),
      }),
      read: ({ weight, bias }) => T.concat([toVector(weight), bias]),
      write: (values) => ({
        weight: T.reshape(T.slice(values, 0, inputs * outputs), layer.weightShape),
        bias: T.slice(values, inputs * outputs, values.size),
      }),
    };
    return [jointBlock];
  }

  const weightBlock: Block = {
    ...measureBlock(inputs),
    extractFactors: (jacobian) =>
      isNormalization
        ? sumPositions(T.mul(extractGradients(jacobian), extractInputs(jacobian, outputs)))
        : { a: extractInputs(jacobian, inputs), g: extractGradients(jacobian) },
    read: ({ weight }) => toVector(weight),
    write: (values) => ({ weight: T.reshape(values, layer.weightShape) }),
  };
  const biasBlock: Block = {
    ...measureBlock(1),
    sharesOutputs: positions === 1 && !isNormalization,
    extractFactors: (jacobian) => sumPositions(extractGradients(jacobian)),
    read: ({ bias }) => bias,
    write: (bias) => ({ bias }),
  };
  return [weightBlock, biasBlock];
}

/** Restricts a block to the weights at `indices` in its vector. */
export function restrictBlock(block: Block, indices: readonly number[]): Block {
  const size = indices.length;
  return {
    layer: block.layer,
    inputs: 1,
    outputs: size,
    size,
    width: size,
    cost: block.cost + 3 * size,
    extractFactors(jacobian) {
      const { a, g } = collapsePositions(block.extractFactors(jacobian));
      const outputs = g.shape[2];
      const rows = indices.map((index) => Math.floor(index / outputs));
      const columns = indices.map((index) => index % outputs);
      return wrapDenseJacobian(T.mul(T.gather(a, rows, 1), T.gather(g, columns, 2)));
    },
    read: (weights) => T.gather(block.read(weights), indices),
    write: (values) => block.write(T.scatterAdd(values, indices, block.size)),
  };
}

/**
 * Copies a block for each of the network's outputs, which makes the outputs independent a priori.
 * Together the copies have the weights' norm. No single network corresponds to them.
 */
export function replicateBlock(block: Block, copies: number): Block {
  return {
    ...block,
    outputs: copies * block.outputs,
    size: copies * block.size,
    width: copies * block.width,
    cost: copies * block.cost,
    extractFactors(jacobian) {
      const { a, g } = block.extractFactors(jacobian);
      const ownCopyMask = T.reshape(T.eye(copies), [copies, 1, 1, copies, 1]);
      const separated = T.mul(T.expandDims(g, 3), ownCopyMask);
      return { a, g: T.reshape(separated, [...g.shape.slice(0, 3), -1]) };
    },
    read(weights) {
      const matrix = T.reshape(block.read(weights), [block.inputs, 1, -1]);
      const repeated = T.broadcastTo(matrix, [block.inputs, copies, block.outputs]);
      return toVector(T.div(repeated, Math.sqrt(copies)));
    },
  };
}
