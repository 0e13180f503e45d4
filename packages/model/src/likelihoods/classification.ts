import {
  add,
  concat,
  div,
  log,
  log1p,
  slice,
  softplus,
  logSoftmax,
  mean,
  mul,
  neg,
  sigmoid,
  softmax,
  sub,
  sum,
  type Tensor,
  unstack,
  expandDims,
  zerosLike,
} from "@fsvi/tensor-core";
import { z } from "zod";
import { OptionError } from "../errors";
import { describeComponent } from "../components/component";
import { parseOptions } from "../options/parse";
import { factorDiagonal, factorSoftmax } from "./fisher";
import type { ClassLikelihood } from "./likelihood";

/** One-hot labels as log-normal pseudo-counts (Milios et al., 2018), centred on their overall mean. */
function estimateLogits(y: Tensor): { mean: Tensor; variance: Tensor } {
  const counts = add(y, 0.01);
  const variance = log1p(div(1, counts));
  const logits = sub(log(counts), mul(variance, 0.5));
  return { mean: sub(logits, mean(logits)), variance };
}

/** The members of a classification likelihood that has no parameters to train. */
export function describeClassLikelihood(
  type: string,
  options: object,
): Pick<ClassLikelihood, "kind" | "toJSON" | "task" | "init"> {
  return {
    ...describeComponent("likelihood", type, options),
    task: "classification",
    init: () => ({}),
  };
}

/** p(class c) = softmax(f)_c, with one function per class. The default for classification. */
export function categorical(options?: Record<string, never>): ClassLikelihood {
  return {
    ...describeClassLikelihood(
      "categorical",
      parseOptions("categorical", z.strictObject({}), options),
    ),
    latents: (classes) => classes,
    latentTargets: estimateLogits,
    logProbabilities: (f) => logSoftmax(f),
    fisherFactor: (_, f) => factorSoftmax(softmax(f), softmax(f)),
  };
}

/** p(second class) = sigmoid(f), with a single function for two classes. */
export function bernoulli(options?: Record<string, never>): ClassLikelihood {
  return {
    ...describeClassLikelihood("bernoulli", parseOptions("bernoulli", z.strictObject({}), options)),
    latents(classes) {
      if (classes === 2) return 1;
      throw new OptionError(
        `The bernoulli likelihood needs 2 classes, not ${classes}. Use categorical.`,
      );
    },
    latentTargets(y) {
      const logits = estimateLogits(y);
      const [first, second] = unstack(logits.mean, 1);
      return {
        mean: expandDims(sub(second, first), 1),
        variance: sum(logits.variance, 1, { keepDims: true }),
      };
    },
    logProbabilities: (f) => logSoftmax(concat([zerosLike(f), f], -1)),
    logFactors: (f, y) => sub(mul(f, slice(y, 1, 2, 1)), softplus(f)),
    fisherFactor: (_, f) => factorDiagonal(mul(sigmoid(f), sigmoid(neg(f))), f),
  };
}
