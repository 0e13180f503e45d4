// Function values at many rows together.
import { OptionError, type Inputs, type Units } from "@fsvi/model";
import { standardized, toInputs } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { requireSide } from "../limits";

/** Its eigenvectors are found, which costs more than a Cholesky factor. */
const MAX_JOINT = 4096;

export const requireJoint = (rows: number): void =>
  requireSide("The joint covariance", rows, "Ask for fewer rows at a time.", MAX_JOINT);

/** Zero-mean draws as count × n × outputs, given outputs × n × n or one n × n for all. The covariance may be singular. */
export function drawJointly(covariance: Tensor, [count, rows, outputs]: T.Shape, key: Key): Tensor {
  const { values, vectors } = T.eigh(covariance);
  const noise = T.matmul(T.moveAxis(vectors, -1, -2), T.randomNormal(key, [outputs, rows, count]));
  return T.transpose(
    T.matmul(vectors, T.mul(T.expandDims(T.sqrt(T.maximum(values, 0)), -1), noise)),
    [2, 1, 0],
  );
}

/** What a posterior tells of its functions jointly. */
export interface JointCovariance {
  /**
   * The covariance of one latent function between the rows of `x`, in your units and without noise.
   * For classes those functions are the logits.
   *
   * @param output - Which function, from 0.
   * @param other - A second function, for the covariance of `output` at each row with `other` at each column.
   */
  covariance(x: Inputs, output?: number, other?: number): number[][];
}

/** Gives a covariance of standardised functions at standardised inputs the user's units. */
export function inUserUnits(
  units: Units,
  latents: number,
  between: (x: Tensor, output: number, other: number) => Tensor,
): JointCovariance {
  // A function with no target of its own, such as that of the noise, has no unit.
  const scales = units.targets.scale.data();
  return {
    covariance(inputs, output = 0, other = output) {
      const wrong = [output, other].find(
        (index) => !(Number.isInteger(index) && index >= 0 && index < latents),
      );
      if (wrong !== undefined)
        throw new OptionError(`covariance: there is no output ${wrong} among ${latents}.`);
      const x = standardized(toInputs(inputs, "x", units.inputShape), units.inputs);
      requireJoint(x.shape[0]);
      return x.shape[0] === 0
        ? []
        : T.mul(between(x, output, other), (scales[output] ?? 1) * (scales[other] ?? 1)).toArray<
            number[][]
          >();
    },
  };
}
