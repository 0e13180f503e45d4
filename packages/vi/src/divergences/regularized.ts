import type { Architecture, MeanField } from "@fsvi/model";
import { type Linearization, linearize, parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { getVariances } from "../mean-field/distribution";
import { computeTiedCovariance, type TiedLogVariances } from "../mean-field/tied-variances";
import { gaussianKl } from "./gaussian";

const gammaSchema = z.strictObject({ gamma: z.number().min(0) });

/**
 * The regularised KL divergence of Cinquin and Bamler (2024), eq. 2.9, of a linearised network from
 * a zero-mean Gaussian process: the Gaussian KL at M points, with γM added to the diagonal of both
 * covariances. Unlike the plain KL it stays finite as M grows. It costs M² per weight and output.
 *
 * @param x - The M points.
 * @param priorCovariance - outputs × M × M, or 1 × M × M if the outputs share it. A joint
 * covariance of 1 × (outputs · M) × (outputs · M), ordered by output first, keeps the covariance
 * between outputs in both distributions.
 * @param gamma - γ, 0 or more.
 */
export function regularizedKl(
  architecture: Architecture,
  q: MeanField,
  x: Tensor,
  priorCovariance: Tensor,
  gamma: number,
): Tensor {
  parseOptions("regularizedKl", gammaSchema, { gamma });
  return computeRegularizedKl(linearize(architecture, q.mean, x), { q }, priorCovariance, gamma);
}

/** {@link regularizedKl} of a network that is linearised already, and whose variances may be tied. */
export function computeRegularizedKl(
  linearization: Linearization,
  { q, tied }: { q: MeanField; tied?: TiedLogVariances },
  priorCovariance: Tensor,
  gamma: number,
): Tensor {
  const points = linearization.output.shape[0];
  const blockSize = priorCovariance.shape[2];

  function computeCovariance(): Tensor {
    const isJoint = blockSize > points;
    if (isJoint) return T.expandDims(linearization.jointCovariance(getVariances(q)), 0);
    if (tied) return computeTiedCovariance(linearization, tied);
    return linearization.covariance(getVariances(q));
  }
  const mean = T.reshape(T.transpose(linearization.output), [-1, blockSize]);
  const prior = { mean: T.zeros(mean.shape), covariance: priorCovariance };
  return gaussianKl({ mean, covariance: computeCovariance() }, prior, gamma * points);
}
