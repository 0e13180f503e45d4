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
import { component } from "../options/component";
import { parseOptions } from "../options/parse";
import { independentFactor, softmaxFactor } from "./fisher";
import type { ClassLikelihood } from "./likelihood";

/** One-hot labels as log-normal pseudo-counts (Milios et al., 2018), centred on their overall mean. */
function logitTargets(y: Tensor): { mean: Tensor; variance: Tensor } {
  const counts = add(y, 0.01);
  const variance = log1p(div(1, counts));
  const logits = sub(log(counts), mul(variance, 0.5));
  return { mean: sub(logits, mean(logits)), variance };
}

function withoutParameters(type: string, options: unknown) {
  const parsed = parseOptions(type, z.strictObject({}), options);
  return {
    ...component("likelihood", type, parsed),
    task: "classification" as const,
    init: () => ({}),
  };
}

/** p(class c) = softmax(f)_c, with one function per class. The default for classification. */
export function categorical(options?: Record<string, never>): ClassLikelihood {
  return {
    ...withoutParameters("categorical", options),
    latents: (classes) => classes,
    latentTargets: logitTargets,
    logProbabilities: (f) => logSoftmax(f),
    fisherFactor: (_, f) => softmaxFactor(softmax(f), softmax(f)),
  };
}

/** p(second class) = sigmoid(f), with a single function for two classes. */
export function bernoulli(options?: Record<string, never>): ClassLikelihood {
  return {
    ...withoutParameters("bernoulli", options),
    latents(classes) {
      if (classes === 2) return 1;
      throw new OptionError(
        `The bernoulli likelihood needs 2 classes, not ${classes}. Use categorical.`,
      );
    },
    latentTargets(y) {
      const logits = logitTargets(y);
      const [first, second] = unstack(logits.mean, 1);
      return {
        mean: expandDims(sub(second, first), 1),
        variance: sum(logits.variance, 1, { keepDims: true }),
      };
    },
    logProbabilities: (f) => logSoftmax(concat([zerosLike(f), f], -1)),
    logFactors: (f, y) => sub(mul(f, slice(y, 1, 2, 1)), softplus(f)),
    fisherFactor: (_, f) => independentFactor(mul(sigmoid(f), sigmoid(neg(f))), f),
  };
}
