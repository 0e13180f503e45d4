import type { Architecture, MeanField } from "@fsvi/model";
import {
  jacobianCovariance,
  jointJacobianCovariance,
  linearize,
  variancesOf,
} from "@fsvi/model/internal";
import { expandDims, reshape, type Tensor, transpose, zeros } from "@fsvi/tensor-core";
import { gaussianKl } from "./gaussian";

/**
 * The regularised KL divergence of Cinquin and Bamler (2024), eq. 2.9, from a linearised network to
 * a zero-mean Gaussian process: the Gaussian KL at M points with γM added to both covariances. Unlike
 * the plain KL it stays finite as M grows. Costs M² per weight and output.
 *
 * @param x - The M points.
 * @param priorCovariance - outputs × M × M, or 1 × M × M if shared; or 1 × (outputs · M) × (outputs · M), ordered by
 * output first, which keeps the covariance between outputs in both distributions.
 */
export function regularizedKl(
  architecture: Architecture,
  q: MeanField,
  x: Tensor,
  priorCovariance: Tensor,
  gamma: number,
): Tensor {
  const linear = linearize(architecture, q.mean, x);
  const side = priorCovariance.shape[2];
  const posterior = {
    mean: reshape(transpose(linear.output), [-1, side]),
    covariance:
      side > x.shape[0]
        ? expandDims(jointJacobianCovariance(linear, variancesOf(q)), 0)
        : jacobianCovariance(linear, variancesOf(q)),
  };
  return gaussianKl(
    posterior,
    { mean: zeros(posterior.mean.shape), covariance: priorCovariance },
    gamma * x.shape[0],
  );
}
