// When G = UᵀU for a U with few rows, all work goes through B = I + gain · U D⁻¹ Uᵀ. The
// likelihood's own curvature is never inverted, since a softmax's is singular.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { collapse, type Outer, total, weighted } from "../jacobian/factors";
import type { WeightView } from "../jacobian/view";
import { factorShifted } from "./full";
import type { Structure } from "./structure";

export interface Thin<Rows> {
  /** U, in any form. */
  readonly rows: Rows;
  /** U Uᵀ within each group of weights: groups × r × r. */
  readonly grams: Tensor;
  /** What multiplies the prior's precision. */
  readonly priorScale: Tensor;
}

interface Solved {
  /** One for each group. */
  readonly priorVariances: Tensor;
  readonly rootGain: Tensor;
  readonly factor: Tensor;
  readonly logDetRatio: Tensor;
}

interface Products<Rows> {
  /** J Uᵀ within one block, as n × outputs × r. */
  cross(rows: Rows, jacobian: Outer, block: number): Tensor;
  /** U v. */
  apply(rows: Rows, vector: Tensor): Tensor;
}

/** The variance is a difference, and this share of the prior's keeps rounding from making it negative. */
const ROUNDING = 1e-12;

export function woodbury<Rows>(
  view: WeightView,
  { cross, apply }: Products<Rows>,
): Pick<
  Structure<Thin<Rows>, Solved>,
  "solve" | "logDetRatio" | "covariance" | "noiseSize" | "root"
> {
  return {
    solve({ grams, priorScale }, { logPrecision, logGain }) {
      const priorVariances = T.div(T.exp(T.neg(logPrecision)), priorScale);
      const inner = T.sum(
        T.mul(grams, T.reshape(T.mul(priorVariances, T.exp(logGain)), [-1, 1, 1])),
        0,
      );
      return { priorVariances, rootGain: T.exp(T.mul(logGain, 0.5)), ...factorShifted(inner) };
    },
    logDetRatio: (solved) => solved.logDetRatio,
    covariance({ rows }, { priorVariances, rootGain, factor }, factors) {
      const jacobian = factors.map(collapse);
      const variances = view.perBlock(priorVariances);
      const prior = total(jacobian.map((own, i) => weighted(own, variances[i])));
      const k = total(
        jacobian.map((own, i) => T.mul(cross(rows, own, i), T.mul(variances[i], rootGain))),
      );
      const whitened = T.transpose(
        T.solveTriangular(factor, T.transpose(T.reshape(k, [-1, k.shape[2]]))),
      );
      return T.sub(
        T.addDiagonal(prior, T.mul(T.diagonal(prior), ROUNDING)),
        T.gram(T.reshape(whitened, k.shape)),
      );
    },
    noiseSize: ({ grams }) => view.size + grams.shape[1],
    // Matheron's rule: a draw from the prior, less what noisy readings of it would reveal.
    root({ rows }, { priorVariances, rootGain, factor }, z) {
      const variances = view.perWeight(priorVariances);
      const prior = T.mul(T.sqrt(variances), T.slice(z, 0, view.size));
      const [readings, transposed] = T.vjp((w: Tensor) => T.mul(apply(rows, w), rootGain), prior);
      return T.sub(
        prior,
        T.mul(
          variances,
          transposed(T.choleskySolve(factor, T.add(readings, T.slice(z, view.size, z.size)))),
        ),
      );
    },
  };
}
