import type { Likelihood } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

/** h(f), the inverse link: the class probabilities, or in regression the mean of the targets. */
export const applyInverseLink = (likelihood: Likelihood, f: Tensor): Tensor =>
  likelihood.task === "classification" ? T.exp(likelihood.logProbabilities(f)) : f;

/** One for each output, except that a single logit has two classes. */
export const countTargetColumns = ({ task }: Likelihood, outputs: number): number =>
  task === "classification" && outputs === 1 ? 2 : outputs;
