// The linearised network as a linear model with unit noise and a unit prior. Its features are F = Rᵀ J diag(d), where
// R Rᵀ is the likelihood's curvature and d the prior deviation of each weight. F is never formed.
import type { Architecture, Likelihood, LikelihoodParams, Weights } from "@fsvi/model";
import {
  chunksOf,
  flatten,
  folded,
  jacobianSquares,
  linearize,
  type Work,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { LinearMap, Tensor } from "@fsvi/tensor-core";
import { fisherFactor, type Rows } from "../curvature/directions";
import { added } from "../jacobian/factors";
import { WeightView } from "../jacobian/view";
import { inColumns, pulled, pushed } from "../products/tangents";

/** All that F depends on besides the network and the rows. */
export interface Setting {
  /** d. */
  readonly deviations: Tensor;
  readonly noise: LikelihoodParams;
  /** Where the curvature is taken, as rows × latents in float64. */
  readonly outputs: Tensor;
}

/** Some rows, with their part of a setting. */
type Part = Rows & Setting;

/** A row of F is one of R's columns at one row of the data. */
export interface Features {
  readonly rows: number;
  readonly size: number;
  times: LinearMap;
  transposed: LinearMap;
  /** Fᵀ F V. */
  gram: LinearMap;
  /** Fᵀ diag(w) (F V − Ξ) on the data's rows at `positions`, for use inside a compiled step. */
  onBatch(positions: Tensor, weights: Tensor, v: Tensor, targets?: Tensor): Tensor;
}

/** Columns are worked on together until they hold this many numbers. */
const WORKING_NUMBERS = 2 ** 20;

/** About how many numbers one row takes for each column. */
export const tangentCost = ({ layers }: Architecture): number =>
  layers.reduce((total, { outputShape }) => total + outputShape.reduce((a, b) => a * b), 0);

export class LinearModel {
  /** The network's own, in float64. */
  readonly outputs: Tensor;
  readonly size: number;

  constructor(
    readonly architecture: Architecture,
    readonly weights: Weights,
    readonly likelihood: Likelihood,
    readonly data: Rows,
  ) {
    const forward = T.jit((x: Tensor) => T.cast(architecture.apply(weights, x), "float64"));
    this.outputs = T.concat(this.chunks(1).map((chunk) => forward(T.slice(data.x, ...chunk))));
    this.size = flatten(weights).size;
  }

  private chunks(columns: number): [number, number][] {
    return chunksOf(this.data.x.shape[0], 2 * columns * tangentCost(this.architecture));
  }

  private at = (x: Tensor) => (weights: Weights) => this.architecture.apply(weights, x);

  /** Rᵀ, as rows × its columns × latents. */
  roots = ({ noise, outputs, y }: Omit<Part, "x" | "deviations">): Tensor =>
    T.moveAxis(fisherFactor({ likelihood: this.likelihood, noise }, outputs, y), 0, 1);

  private tangents = T.jit((x: Tensor, v: Tensor) => pushed(this.at(x), this.weights, v));

  private forward = T.jit((part: Part, v: Tensor) =>
    T.matmul(this.roots(part), this.tangents(part.x, T.mul(v, T.expandDims(part.deviations, 1)))),
  );

  private backward = T.jit((part: Part, u: Tensor) =>
    T.mul(
      pulled(this.at(part.x), this.weights, T.matmul(T.transpose(this.roots(part), [0, 2, 1]), u)),
      T.expandDims(part.deviations, 1),
    ),
  );

  private roundTrip = T.jit((part: Part, v: Tensor, total: Tensor) =>
    T.add(total, this.backward(part, this.forward(part, v))),
  );

  private partOf(setting: Setting, take: (all: Tensor) => Tensor): Part {
    return {
      ...setting,
      x: take(this.data.x),
      y: take(this.data.y),
      outputs: take(setting.outputs),
    };
  }

  /** J v for a vector in the weights' own units, as rows × latents. */
  along(vector: Tensor): Tensor {
    const column = T.expandDims(vector, 1);
    return T.squeeze(
      T.concat(
        this.chunks(1).map((chunk) => this.tangents(T.slice(this.data.x, ...chunk), column)),
      ),
      -1,
    );
  }

  /** The diagonal of Jᵀ R Rᵀ J. */
  curvatureDiagonal(noise: LikelihoodParams): Work<Tensor> {
    const { architecture, weights, data, outputs } = this;
    const ofRows = T.jit((x: Tensor, y: Tensor, f: Tensor) => {
      const directions = () =>
        T.cast(T.moveAxis(this.roots({ noise, outputs: f, y }), 1, 0), architecture.dtype);
      const squares = jacobianSquares(
        linearize(architecture, weights, x, directions),
        T.ones([x.shape[0]], architecture.dtype),
      );
      return flatten(T.treeMap((_, own) => own, weights, squares));
    });
    const chunks = chunksOf(data.x.shape[0], new WeightView(architecture).rowCost);
    return folded(
      "scaling",
      chunks,
      (...chunk) =>
        ofRows(T.slice(data.x, ...chunk), T.slice(data.y, ...chunk), T.slice(outputs, ...chunk)),
      added,
    );
  }

  features(setting: Setting): Features {
    const count = this.data.x.shape[0];
    const width = this.roots(this.partOf(setting, (all) => T.slice(all, 0, 1))).shape[1];
    const columns = Math.max(
      Math.floor(WORKING_NUMBERS / Math.max(this.size, 16 * tangentCost(this.architecture))),
      8,
    );
    const byRow = (u: Tensor) => T.reshape(u, [count, width, -1]);
    const part = (chunk: [number, number]) => this.partOf(setting, (all) => T.slice(all, ...chunk));
    const chunks = ({ shape }: Tensor) => this.chunks(shape[1]);
    return {
      rows: count * width,
      size: this.size,
      times: inColumns(
        (v) =>
          T.reshape(T.concat(chunks(v).map((chunk) => this.forward(part(chunk), v))), [
            count * width,
            -1,
          ]),
        columns,
      ),
      transposed: inColumns((u) => {
        const rows = byRow(u);
        return chunks(u).reduce(
          (total, chunk) => T.add(total, this.backward(part(chunk), T.slice(rows, ...chunk))),
          T.scalar(0),
        );
      }, columns),
      gram: inColumns(
        (v) =>
          chunks(v).reduce((total, chunk) => this.roundTrip(part(chunk), v, total), T.zerosLike(v)),
        columns,
      ),
      onBatch: (positions, weights, v, targets) => {
        const some = this.partOf(setting, (all) => T.gather(all, positions));
        const misfit = T.sub(
          this.forward(some, v),
          targets ? T.gather(byRow(targets), positions) : 0,
        );
        return this.backward(some, T.mul(misfit, T.reshape(weights, [-1, 1, 1])));
      },
    };
  }
}
