// What the priors on weights share: one scale for each weight matrix and each bias.
import {
  type Architecture,
  type Layer,
  OptionError,
  type PriorCoordinates,
  type Weights,
} from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";

/** One number for all tensors, or one for each layer's weights and one for its biases, by the layer's name. */
export type PerTensor =
  number | Readonly<Record<string, { readonly weight: number; readonly bias: number }>>;

/** Whether a weight's variance, but not a bias's, is divided by the number of its layer's `inputs`. */
export type WeightScaling = "inputs" | "none";

export const perTensorOption = z
  .union([
    z.number().positive(),
    z.record(
      z.string(),
      z.strictObject({ weight: z.number().positive(), bias: z.number().positive() }),
    ),
  ])
  .default(1);

export const scalingOption = z.enum(["inputs", "none"]).default("inputs");

type Part = "weight" | "bias";

interface Slot {
  readonly name: string;
  readonly part: Part;
  readonly shape: T.Shape;
  /** A weight is its coordinate times this. */
  readonly unit: number;
}

const countEntries = (shape: T.Shape) => shape.reduce((a, b) => a * b, 1);

/** A network's tensors in order, and the coordinates in which each has a single variance. */
export class Layout {
  private readonly slots: readonly Slot[];
  /** How many numbers each tensor has. */
  readonly sizes: Tensor;
  /** log det of the map from weights to their coordinates. */
  readonly logDet: number;

  constructor(
    readonly architecture: Architecture,
    scaling: WeightScaling,
  ) {
    const chooseUnit = ({ weightShape }: Layer) =>
      scaling === "inputs" ? countEntries(weightShape.slice(0, -1)) ** -0.5 : 1;
    this.slots = architecture.layers.flatMap((layer): Slot[] => [
      { name: layer.name, part: "weight", shape: layer.weightShape, unit: chooseUnit(layer) },
      { name: layer.name, part: "bias", shape: layer.outputShape.slice(-1), unit: 1 },
    ]);
    this.sizes = T.tensor(this.slots.map(({ shape }) => countEntries(shape)));
    this.logDet = this.slots.reduce(
      (total, { shape, unit }) => total - countEntries(shape) * Math.log(unit),
      0,
    );
  }

  private mapSlots<Value>(
    f: (slot: Slot, i: number) => Value,
  ): Record<string, Record<Part, Value>> {
    const values = this.slots.map(f);
    return Object.fromEntries(
      this.architecture.layers.map(({ name }, i) => [
        name,
        { weight: values[2 * i], bias: values[2 * i + 1] },
      ]),
    );
  }

  requireLayers(byName: object): void {
    const given = Object.keys(byName);
    const needed = this.architecture.layers.map(({ name }) => name);
    if (given.length !== needed.length || needed.some((name) => !given.includes(name)))
      throw new OptionError(
        `The weight prior is for the layers ${given.join(", ")}, but this network has ${needed.join(", ")}.`,
      );
  }

  /** A value for each tensor, as a vector. */
  toVector(values: PerTensor): Tensor {
    if (typeof values === "number") return T.full([this.slots.length], values);
    this.requireLayers(values);
    return T.tensor(this.slots.map(({ name, part }) => values[name][part]));
  }

  /** The inverse of {@link toVector}. */
  fromVector(vector: Tensor): PerTensor {
    const values = vector.data();
    return this.mapSlots((_, i) => values[i]);
  }

  readonly scaled: Pick<PriorCoordinates, "toWeights" | "fromWeights"> = {
    toWeights: (coordinates) =>
      this.mapSlots(({ name, part, unit }) =>
        T.mul(T.cast(coordinates[name][part], this.architecture.dtype), unit),
      ),
    fromWeights: (weights) =>
      this.mapSlots(({ name, part, unit }) => T.div(weights[name][part], unit)),
  };

  /** Each tensor's sum of squares. */
  sumSquares(coordinates: Weights): Tensor {
    return T.stack(
      this.slots.map(({ name, part }) =>
        T.cast(T.sum(T.square(coordinates[name][part])), "float64"),
      ),
    );
  }

  /** The variances of the weights, from those of their coordinates. */
  toWeightVariances(variances: Tensor): Weights {
    return this.mapSlots(({ unit }, i) => T.mul(T.gather(variances, i), unit ** 2));
  }

  /** Coordinates with a variance for each tensor. */
  drawNormal(variances: Tensor, key: T.Key): Weights {
    const { dtype } = this.architecture;
    const deviations = T.unstack(T.cast(T.sqrt(variances), dtype));
    return this.mapSlots(({ shape }, i) =>
      T.mul(T.randomNormal(T.foldIn(key, i), shape, dtype), deviations[i]),
    );
  }

  logNormal(coordinates: Weights, variances: Tensor): Tensor {
    const terms = T.add(
      T.div(this.sumSquares(coordinates), variances),
      T.mul(this.sizes, T.log(T.mul(variances, 2 * Math.PI))),
    );
    return T.mul(T.sum(terms), -0.5);
  }
}
