// What the priors on weights share: one scale for each weight matrix and each bias.
import {
  type Architecture,
  type Layer,
  OptionError,
  type PriorCoordinates,
  type Weights,
} from "@fsvi/model";
import { biasShape, positive } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";

/** One number for all tensors, or one for each layer's weights and one for its biases, by the layer's name. */
export type PerTensor =
  number | Readonly<Record<string, { readonly weight: number; readonly bias: number }>>;

/** Whether a weight's variance, but not a bias's, is divided by the number of its layer's `inputs`. */
export type WeightScaling = "inputs" | "none";

export const perTensorOption = z
  .union([positive, z.record(z.string(), z.strictObject({ weight: positive, bias: positive }))])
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

const sizeOf = (shape: T.Shape) => shape.reduce((a, b) => a * b, 1);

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
    const unitOf = ({ weightShape }: Layer) =>
      scaling === "inputs" ? sizeOf(weightShape.slice(0, -1)) ** -0.5 : 1;
    this.slots = architecture.layers.flatMap((layer): Slot[] => [
      { name: layer.name, part: "weight", shape: layer.weightShape, unit: unitOf(layer) },
      { name: layer.name, part: "bias", shape: biasShape(layer), unit: 1 },
    ]);
    this.sizes = T.tensor(this.slots.map(({ shape }) => sizeOf(shape)));
    this.logDet = this.slots.reduce(
      (total, { shape, unit }) => total - sizeOf(shape) * Math.log(unit),
      0,
    );
  }

  private byLayer<Value>(f: (slot: Slot, i: number) => Value): Record<string, Record<Part, Value>> {
    const values = this.slots.map(f);
    return Object.fromEntries(
      this.architecture.layers.map(({ name }, i) => [
        name,
        { weight: values[2 * i], bias: values[2 * i + 1] },
      ]),
    );
  }

  requireLayers(byName: object): void {
    const had = Object.keys(byName);
    const has = this.architecture.layers.map(({ name }) => name);
    if (had.length !== has.length || has.some((name) => !had.includes(name)))
      throw new OptionError(
        `The weight prior is for the layers ${had.join(", ")}, but this network has ${has.join(", ")}.`,
      );
  }

  /** A value for each tensor, as a vector. */
  read(values: PerTensor): Tensor {
    if (typeof values === "number") return T.full([this.slots.length], values);
    this.requireLayers(values);
    return T.tensor(this.slots.map(({ name, part }) => values[name][part]));
  }

  /** The inverse of {@link read}. */
  write(vector: Tensor): PerTensor {
    const values = vector.data();
    return this.byLayer((_, i) => values[i]);
  }

  readonly scaled: Pick<PriorCoordinates, "toWeights" | "fromWeights"> = {
    toWeights: (c) =>
      this.byLayer(({ name, part, unit }) =>
        T.mul(T.cast(c[name][part], this.architecture.dtype), unit),
      ),
    fromWeights: (w) => this.byLayer(({ name, part, unit }) => T.div(w[name][part], unit)),
  };

  /** Each tensor's sum of squares. */
  squares(c: Weights): Tensor {
    return T.stack(
      this.slots.map(({ name, part }) => T.cast(T.sum(T.square(c[name][part])), "float64")),
    );
  }

  /** The variances of the weights, from those of their coordinates. */
  ofWeights(variances: Tensor): Weights {
    return this.byLayer(({ unit }, i) => T.mul(T.gather(variances, i), unit ** 2));
  }

  /** Coordinates with a variance for each tensor. */
  drawNormal(variances: Tensor, key: T.Key): Weights {
    const { dtype } = this.architecture;
    const deviations = T.unstack(T.cast(T.sqrt(variances), dtype));
    return this.byLayer(({ shape }, i) =>
      T.mul(T.randomNormal(T.foldIn(key, i), shape, dtype), deviations[i]),
    );
  }

  logNormal(c: Weights, variances: Tensor): Tensor {
    const terms = T.add(
      T.div(this.squares(c), variances),
      T.mul(this.sizes, T.log(T.mul(variances, 2 * Math.PI))),
    );
    return T.mul(T.sum(terms), -0.5);
  }
}
