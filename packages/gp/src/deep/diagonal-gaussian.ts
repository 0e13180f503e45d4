import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

/** An independent Gaussian for each entry of a tensor. */
export interface DiagonalGaussian {
  readonly mean: Tensor;
  readonly logDeviation: Tensor;
}

/** Turns standard normals into a draw that is differentiable in the parameters. */
export const reparameterize = ({ mean, logDeviation }: DiagonalGaussian, normals: Tensor): Tensor =>
  T.add(mean, T.mul(T.exp(logDeviation), normals));

/** KL(q ‖ N(0, s²)) summed over the entries, where `logPriorDeviation` is log s. */
export function diagonalKl(q: DiagonalGaussian, logPriorDeviation: T.Operand): Tensor {
  const logVarianceRatio = T.mul(T.sub(q.logDeviation, logPriorDeviation), 2);
  const varianceTerm = T.sub(T.expm1(logVarianceRatio), logVarianceRatio);
  const meanTerm = T.square(T.div(q.mean, T.exp(logPriorDeviation)));
  return T.mul(T.sum(T.add(varianceTerm, meanTerm)), 0.5);
}
