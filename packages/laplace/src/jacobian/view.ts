// The weights that a posterior is over, as one vector. It knows nothing of curvature.
import type { Architecture, Weights } from "@fsvi/model";
import { lastLayer, linearize } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { type Block, blocksOf, copiesOf, partOf } from "./blocks";
import { type Factors, type Outer, times, total } from "./factors";

export interface ViewOptions {
  readonly lastLayerOnly?: boolean;
  /** Rising positions in the vector of all the weights, to keep only those. */
  readonly places?: readonly number[];
  readonly jointBias?: boolean;
  readonly independentOutputs?: boolean;
  /** Whether each block has a prior precision of its own. */
  readonly perTensor?: boolean;
}

function chosenBlocks(
  architecture: Architecture,
  { lastLayerOnly, places, jointBias = false }: ViewOptions,
): Block[] {
  const layers = lastLayerOnly ? [lastLayer(architecture)] : architecture.layers;
  const blocks = layers.flatMap((layer) => blocksOf(layer, jointBias && !places));
  let end = 0;
  return !places
    ? blocks
    : blocks.flatMap((block) => {
        const start = (end += block.size) - block.size;
        const own = places
          .filter((place) => place >= start && place < end)
          .map((place) => place - start);
        return own.length > 0 ? [partOf(block, own)] : [];
      });
}

const sum = (values: readonly number[]) => values.reduce((a, b) => a + b, 0);

export class WeightView {
  readonly blocks: readonly Block[];
  readonly size: number;
  /** How many prior precisions there are. */
  readonly groups: number;
  /** About how many numbers one row takes on its way to its factors. */
  readonly rowCost: number;
  /** How many its collapsed factors take. */
  readonly rowWidth: number;

  constructor(
    readonly architecture: Architecture,
    readonly options: ViewOptions = {},
  ) {
    const { outputs, layers } = architecture;
    this.blocks = chosenBlocks(architecture, options).map((block) =>
      options.independentOutputs ? copiesOf(block, outputs) : block,
    );
    this.size = sum(this.blocks.map(({ size }) => size));
    this.groups = options.perTensor ? this.blocks.length : 1;
    const activations = sum(layers.map(({ outputShape }) => outputShape.reduce((a, b) => a * b)));
    this.rowCost = activations + outputs * sum(this.blocks.map(({ cost }) => cost));
    this.rowWidth = outputs * sum(this.blocks.map(({ width }) => width));
  }

  /**
   * The outputs in float64, and each block's factors.
   *
   * @param directions - From those outputs to k × n × outputs. By default each output is one.
   */
  factors(
    weights: Weights,
    x: Tensor,
    directions?: (output: Tensor) => Tensor,
  ): { output: Tensor; factors: Factors[] } {
    const { architecture, options } = this;
    const combinesLater = directions && options.independentOutputs;
    const seeds =
      directions && ((f: Tensor) => T.cast(directions(T.cast(f, "float64")), architecture.dtype));
    const linear = linearize(architecture, weights, x, combinesLater ? undefined : seeds);
    const output = T.cast(linear.output, "float64");
    const factors = this.blocks.map((block) =>
      block.factors(linear.layers[architecture.layers.indexOf(block.layer)]),
    );
    return {
      output,
      factors: combinesLater ? factors.map((own) => combined(own, directions(output))) : factors,
    };
  }

  /** Each block's part of a vector, or of a matrix's rows. */
  split(values: Tensor): Tensor[] {
    let end = 0;
    return this.blocks.map(({ size }) => T.slice(values, end, (end += size)));
  }

  /** Each block's entry, from one for each group. */
  perBlock(values: Tensor): Tensor[] {
    const entries = T.unstack(values);
    return this.blocks.map((_, i) => entries[i % this.groups]);
  }

  /** Each weight's entry, likewise. */
  perWeight(values: Tensor): Tensor {
    return T.concat(
      this.perBlock(values).map((value, i) => T.broadcastTo(value, [this.blocks[i].size])),
    );
  }

  /** The blocks' terms, summed within each group and stacked. */
  perGroup(terms: readonly Tensor[]): Tensor {
    return T.stack(this.groups > 1 ? terms : [total(terms)]);
  }

  /** J v for each column of a matrix of weights × r, as n × k × r. */
  times(jacobian: readonly Outer[], matrix: Tensor): Tensor {
    return total(this.split(matrix).map((part, i) => times(jacobian[i], part)));
  }

  /** J v for one vector, as n × k. */
  along(jacobian: readonly Outer[], vector: Tensor): Tensor {
    return T.squeeze(this.times(jacobian, T.expandDims(vector, 1)), -1);
  }

  /** In the network's dtype. */
  parts(weights: Weights): Tensor[] {
    return this.blocks.map((block) => block.read(weights[block.layer.name]));
  }

  read(weights: Weights): Tensor {
    return T.cast(T.concat(this.parts(weights)), "float64");
  }

  moved(weights: Weights, step: Tensor): Weights {
    const result = { ...weights };
    this.split(T.cast(step, this.architecture.dtype)).forEach((part, i) => {
      const { layer, write } = this.blocks[i];
      const own = result[layer.name];
      const { weight, bias } = write(part);
      result[layer.name] = {
        weight: T.add(own.weight, weight ?? 0),
        bias: T.add(own.bias, bias ?? 0),
      };
    });
    return result;
  }
}

function combined({ a, g }: Factors, directions: Tensor): Factors {
  const mixed = T.matmul(
    T.moveAxis(directions, 1, 0),
    T.reshape(T.moveAxis(g, 1, 0), [g.shape[1], g.shape[0], -1]),
  );
  return { a, g: T.reshape(T.moveAxis(mixed, 1, 0), g.shape.with(0, directions.shape[0])) };
}
