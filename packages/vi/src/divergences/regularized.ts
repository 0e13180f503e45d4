import type { Architecture, MeanField } from "@fsvi/model";
import { linearize, parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { getVariances } from "../mean-field/distribution";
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
  const points = x.shape[0];
  const blockSize = priorCovariance.shape[2];
  const isJoint = blockSize > points;

  const linearization = linearize(architecture, q.mean, x);
  const mean = T.reshape(T.transpose(linearization.output), [-1, blockSize]);
  const covariance = isJoint
    ? T.expandDims(linearization.jointCovariance(getVariances(q)), 0)
    : linearization.covariance(getVariances(q));
  const prior = { mean: T.zeros(mean.shape), covariance: priorCovariance };
  return gaussianKl({ mean, covariance }, prior, gamma * points);
}
