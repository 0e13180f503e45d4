import { SizeLimitError, type Tensor } from "@fsvi/tensor-core";

const MAX_JOINT_ROWS = 10_000;

/** Throws if `size` exceeds `limit`. The message starts with `subject`, a plural, and ends with `remedy`. */
export function requireAtMost(limit: number, size: number, subject: string, remedy: string): void {
  if (size > limit)
    throw new SizeLimitError(`${subject} are limited to ${limit}, and this is ${size}. ${remedy}`);
}

/** Throws if the joint covariance of the rows of `x` would be too large to form. */
export function requireJointSize(x: Tensor): void {
  requireAtMost(
    MAX_JOINT_ROWS,
    x.shape[0],
    "Rows that are sampled jointly",
    "Use predict, or fewer rows.",
  );
}
