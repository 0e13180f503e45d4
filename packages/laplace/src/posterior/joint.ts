// The joint distribution of function values at many rows.
import { type Inputs, OptionError, type Units } from "@fsvi/model";
import { readInputs, standardize } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { requireSide } from "../common/limits";

/** Lower than the usual limit, since an eigendecomposition costs more than a Cholesky factor. */
const MAX_JOINT_ROWS = 4096;

export function requireJointSize(rows: number): void {
  requireSide("The joint covariance", rows, "Ask for fewer rows at a time.", MAX_JOINT_ROWS);
}

/**
 * Zero-mean draws, as count × n × outputs.
 *
 * @param covariance - outputs × n × n, or one n × n for all the outputs. It may be singular.
 */
export function drawJointly(covariance: Tensor, [count, rows, outputs]: T.Shape, key: Key): Tensor {
  const { values, vectors } = T.eigh(covariance);
  const noise = T.randomNormal(key, [outputs, rows, count]);
  const rotated = T.matmul(T.moveAxis(vectors, -1, -2), noise);
  const deviations = T.expandDims(T.sqrt(T.maximum(values, 0)), -1);
  return T.transpose(T.matmul(vectors, T.mul(deviations, rotated)), [2, 1, 0]);
}

/** A posterior that gives the joint covariance of its functions. */
export interface JointCovariance {
  /**
   * The covariance of one latent function between the rows of `x`, in your units and without noise.
   * For classification those functions are the logits.
   *
   * @param output - Which function, from 0.
   * @param other - A second function, for the covariance of `output` at each row with `other` at each column.
   */
  covariance(x: Inputs, output?: number, other?: number): number[][];
}

/** Wraps a covariance of standardised functions at standardised inputs, so that it takes and gives the user's units. */
export function exposeCovariance(
  units: Units,
  latents: number,
  computeCovariance: (x: Tensor, output: number, other: number) => Tensor,
): JointCovariance {
  const targetScales = units.targets.scale.data();
  // A function with no target of its own, such as that of the noise, has no unit.
  const getScale = (output: number) => targetScales[output] ?? 1;

  function requireOutput(index: number): void {
    if (Number.isInteger(index) && index >= 0 && index < latents) return;
    throw new OptionError(`covariance: there is no output ${index} among ${latents}.`);
  }

  return {
    covariance(inputs, output = 0, other = output) {
      requireOutput(output);
      requireOutput(other);
      const x = standardize(readInputs(inputs, "x", units.inputShape), units.inputs);
      requireJointSize(x.shape[0]);
      if (x.shape[0] === 0) return [];
      const scale = getScale(output) * getScale(other);
      return T.mul(computeCovariance(x, output, other), scale).toArray<number[][]>();
    },
  };
}
