// A Gaussian over the weights of a linearised network, and the Gaussian process that it makes.
import type { WeightGaussian, Weights } from "@fsvi/model";
import { mapInTurn, byChunks } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import type { Design } from "../curvature/choices";
import type { Hyperparameters, Sums } from "../curvature/structure";
import { collapse, type Outer } from "../jacobian/factors";
import { requireEntries } from "../limits";
import type { Moments } from "./links";

export interface Parts {
  readonly design: Design;
  /** What the network is linearised about. */
  readonly weights: Weights;
  /** From there to the mean, once refinement or an update has moved it. */
  readonly shift?: Tensor;
  readonly sums: Sums;
  /** How many rows those have seen. */
  readonly rows: number;
  readonly hyperparameters: Hyperparameters;
}

export const decompose = ({
  design,
  sums,
  weights,
}: Pick<Parts, "design" | "sums" | "weights">): unknown =>
  T.jit(design.structure.decompose)(sums, weights);

export class Approximation {
  readonly solved: unknown;

  constructor(
    readonly parts: Parts,
    readonly curvature = decompose(parts),
  ) {
    this.solved = T.jit(parts.design.structure.solve)(curvature, parts.hyperparameters);
  }

  withHyperparameters(hyperparameters: Hyperparameters): Approximation {
    return new Approximation({ ...this.parts, hyperparameters }, this.curvature);
  }

  get rowCost(): number {
    const { view, structure } = this.parts.design;
    return view.rowCost + structure.rowCost.predicting;
  }

  get noiseSize(): number {
    return this.parts.design.structure.noiseSize(this.curvature);
  }

  get logDetRatio(): number {
    return this.parts.design.structure.logDetRatio(this.solved).item();
  }

  /** From standard normal numbers to a draw of the weights, less their mean. */
  readonly root = (z: Tensor): Tensor =>
    this.parts.design.structure.root(this.curvature, this.solved, z);

  overWeights(): WeightGaussian {
    const {
      design: { view },
      weights,
      shift,
      hyperparameters,
    } = this.parts;
    const origin = view.read(weights);
    const mean = T.add(origin, shift ?? 0);
    return {
      architecture: view.architecture,
      lastLayerOnly: view.options.lastLayerOnly ?? false,
      mean,
      priorPrecision: T.exp(view.perWeight(hyperparameters.logPrecision)),
      draw: (key) => T.add(mean, this.root(T.randomNormal(key, [this.noiseSize]))),
      weightsAt: (vector) => view.moved(weights, T.sub(vector, origin)),
    };
  }

  /** Σ v. */
  times(vector: Tensor): Tensor {
    return this.root(T.vjp(this.root, T.zeros([this.noiseSize]))[1](vector));
  }

  /** The mean of the outputs, and the Jacobian. */
  linearAt(x: Tensor): { mean: Tensor; jacobian: Outer[] } {
    const { design, weights, shift } = this.parts;
    const { output, factors } = design.view.factors(weights, x);
    const jacobian = factors.map(collapse);
    return { mean: shift ? T.add(output, design.view.along(jacobian, shift)) : output, jacobian };
  }

  /** The same for any number of rows, to be used many times. */
  heldAt(x: Tensor, remedy: string): { mean: Tensor; jacobian: Outer[] } {
    const { rowWidth, rowCost } = this.parts.design.view;
    requireEntries(`The Jacobian's factors at ${x.shape[0]} rows`, x.shape[0] * rowWidth, remedy);
    const rowsFirst = T.jit((rows: Tensor) => {
      const { mean, jacobian } = this.linearAt(rows);
      return { mean, jacobian: jacobian.map(({ a, g }) => ({ a, g: T.moveAxis(g, 1, 0) })) };
    });
    const { mean, jacobian } = byChunks(x, rowCost, rowsFirst);
    return { mean, jacobian: jacobian.map(({ a, g }) => ({ a, g: T.moveAxis(g, 0, 1) })) };
  }

  moments(x: Tensor): Moments {
    const { design, weights } = this.parts;
    return {
      mean: this.linearAt(x).mean,
      covariance: design.structure.covariance(
        this.curvature,
        this.solved,
        design.view.factors(weights, x).factors,
      ),
    };
  }

  /** The function at each of `count` draws of the weights, as count × n × outputs. Draws come in opposite pairs. */
  draws(x: Tensor, count: number, key: Key, through: "linearized" | "network"): Tensor {
    const { design, weights, shift } = this.parts;
    const { view } = design;
    const linear = this.linearAt(x);
    const at = (step: Tensor) =>
      through === "linearized"
        ? T.add(linear.mean, view.along(linear.jacobian, step))
        : T.cast(
            view.architecture.apply(view.moved(weights, T.add(step, shift ?? 0)), x),
            "float64",
          );
    const pairs = mapInTurn(
      (k: Key) => {
        const step = this.root(T.randomNormal(k, [this.noiseSize]));
        return T.stack([at(step), at(T.neg(step))]);
      },
      T.splitKeys(key, Math.ceil(count / 2)),
    );
    return T.slice(T.reshape(T.moveAxis(pairs, 1, 0), [-1, ...pairs.shape.slice(2)]), 0, count);
  }

  /** J Σ Jᵀ between two outputs, as n × n, a few columns at a time. */
  covariance(x: Tensor, output: number, other: number): Tensor {
    const { view } = this.parts.design;
    const { jacobian } = this.heldAt(x, "Ask for fewer rows at a time.");
    const along = (c: number) => (step: Tensor) =>
      T.squeeze(
        view.along(
          jacobian.map(({ a, g }) => ({ a, g: T.slice(g, c, c + 1) })),
          step,
        ),
        1,
      );
    const column = (unit: Tensor) =>
      along(output)(this.times(T.vjp(along(other), T.zeros([view.size]))[1](unit)));
    return T.transpose(
      byChunks(
        T.eye(x.shape[0]),
        this.noiseSize + (x.shape[0] * view.rowWidth) / view.architecture.outputs,
        T.jit(T.vmap(column)),
      ),
    );
  }
}
