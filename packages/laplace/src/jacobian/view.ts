// The weights that a posterior is over, as one vector. It knows nothing of curvature.
import type { Architecture, Weights } from "@fsvi/model";
import { getLastLayer, linearize } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { countEntries, sumTensors } from "../common/tensors";
import { type Block, replicateBlock, restrictBlock, splitLayer } from "./blocks";
import { combineDirections, type Factors, multiplyJacobian, type OuterProduct } from "./factors";

export interface ViewOptions {
  /** Whether to keep only the last layer. Defaults to false. */
  readonly lastLayerOnly?: boolean;
  /** A subnetwork: increasing indices in the vector of all the weights. By default all are kept. */
  readonly indices?: readonly number[];
  /** Whether each bias shares a block with its layer's weights. Defaults to false. */
  readonly jointBias?: boolean;
  /** Whether each output has its own copy of the weights. Defaults to false. */
  readonly independentOutputs?: boolean;
  /** Whether each block has a prior precision of its own. Defaults to false. */
  readonly perTensor?: boolean;
}

function selectBlocks(
  architecture: Architecture,
  { lastLayerOnly, indices, jointBias = false }: ViewOptions,
): Block[] {
  const layers = lastLayerOnly ? [getLastLayer(architecture).layer] : architecture.layers;
  const blocks = layers.flatMap((layer) => splitLayer(layer, jointBias && !indices));
  if (!indices) return blocks;

  const selected: Block[] = [];
  let start = 0;
  for (const block of blocks) {
    const end = start + block.size;
    const inBlock = indices.filter((index) => index >= start && index < end);
    const localIndices = inBlock.map((index) => index - start);
    if (localIndices.length > 0) selected.push(restrictBlock(block, localIndices));
    start = end;
  }
  return selected;
}

const sum = (values: readonly number[]) => values.reduce((a, b) => a + b, 0);

/** The entries of all the layers' outputs for one row. */
export const countActivations = ({ layers }: Architecture): number =>
  sum(layers.map(({ outputShape }) => countEntries(outputShape)));

/** A subset of a network's weights, as a vector made of blocks. Blocks that share a prior precision form a group. */
export class WeightView {
  readonly blocks: readonly Block[];
  readonly size: number;
  /** How many prior precisions there are. */
  readonly groups: number;
  /** About how many entries it takes to compute the factors of one row. */
  readonly rowCost: number;
  /** How many entries the collapsed factors of one row have. */
  readonly rowWidth: number;

  constructor(
    readonly architecture: Architecture,
    readonly options: ViewOptions = {},
  ) {
    const { outputs } = architecture;
    this.blocks = selectBlocks(architecture, options).map((block) =>
      options.independentOutputs ? replicateBlock(block, outputs) : block,
    );
    this.size = sum(this.blocks.map(({ size }) => size));
    this.groups = options.perTensor ? this.blocks.length : 1;
    const factorCost = outputs * sum(this.blocks.map(({ cost }) => cost));
    this.rowCost = countActivations(architecture) + factorCost;
    this.rowWidth = outputs * sum(this.blocks.map(({ width }) => width));
  }

  /**
   * The network's outputs in float64, and each block's Jacobian factors.
   *
   * @param getDirections - From those outputs to the directions to back-propagate, as k × n × outputs.
   * By default each output is a direction.
   */
  computeFactors(
    weights: Weights,
    x: Tensor,
    getDirections?: (output: Tensor) => Tensor,
  ): { output: Tensor; factors: Factors[] } {
    const { architecture } = this;
    if (!getDirections) return this.backpropagate(weights, x);
    if (!this.options.independentOutputs) {
      return this.backpropagate(weights, x, (output) =>
        T.cast(getDirections(T.cast(output, "float64")), architecture.dtype),
      );
    }
    // Each output reaches only its own copy of the weights, so the directions can only be applied afterwards.
    const { output, factors } = this.backpropagate(weights, x);
    return {
      output,
      factors: factors.map((block) => combineDirections(block, getDirections(output))),
    };
  }

  private backpropagate(weights: Weights, x: Tensor, getCotangents?: (output: Tensor) => Tensor) {
    const { architecture } = this;
    const linearization = linearize(architecture, weights, x, getCotangents);
    return {
      output: T.cast(linearization.output, "float64"),
      factors: this.blocks.map((block) =>
        block.extractFactors(linearization.layers[architecture.layers.indexOf(block.layer)]),
      ),
    };
  }

  /** Each block's part of a vector, or of a matrix's rows. */
  split(values: Tensor): Tensor[] {
    const parts: Tensor[] = [];
    let start = 0;
    for (const { size } of this.blocks) {
      parts.push(T.slice(values, start, start + size));
      start += size;
    }
    return parts;
  }

  /** From a value for each group to a value for each block. */
  expandToBlocks(groupValues: Tensor): Tensor[] {
    const values = T.unstack(groupValues);
    return this.blocks.map((_, block) => values[block % this.groups]);
  }

  /** From a value for each group to a value for each weight. */
  expandToWeights(groupValues: Tensor): Tensor {
    const values = this.expandToBlocks(groupValues);
    return T.concat(this.blocks.map(({ size }, block) => T.broadcastTo(values[block], [size])));
  }

  /** Sums the blocks' terms within each group, and stacks the sums. */
  sumByGroup(blockTerms: readonly Tensor[]): Tensor {
    return T.stack(this.groups > 1 ? blockTerms : [sumTensors(blockTerms)]);
  }

  /** J M for a matrix M of weights × r, as n × k × r. */
  multiplyMatrix(jacobian: readonly OuterProduct[], matrix: Tensor): Tensor {
    const parts = this.split(matrix);
    return sumTensors(parts.map((part, block) => multiplyJacobian(jacobian[block], part)));
  }

  /** J v for a vector v, as n × k. */
  multiplyVector(jacobian: readonly OuterProduct[], vector: Tensor): Tensor {
    return T.squeeze(this.multiplyMatrix(jacobian, T.expandDims(vector, 1)), -1);
  }

  /** Each block's weights as a vector, in the network's dtype. */
  readBlocks(weights: Weights): Tensor[] {
    return this.blocks.map((block) => block.read(weights[block.layer.name]));
  }

  /** The selected weights as one float64 vector. */
  read(weights: Weights): Tensor {
    return T.cast(T.concat(this.readBlocks(weights)), "float64");
  }

  /** All the weights, with the vector `step` added to the selected ones. */
  addStep(weights: Weights, step: Tensor): Weights {
    const result = { ...weights };
    const parts = this.split(T.cast(step, this.architecture.dtype));
    for (const [i, block] of this.blocks.entries()) {
      const { weight, bias } = result[block.layer.name];
      const change = block.write(parts[i]);
      result[block.layer.name] = {
        weight: T.add(weight, change.weight ?? 0),
        bias: T.add(bias, change.bias ?? 0),
      };
    }
    return result;
  }
}
