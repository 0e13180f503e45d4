import {
  argmax,
  exp,
  logSumExp,
  max,
  jit,
  maximum,
  minimum,
  slice,
  mean,
  mul,
  neg,
  oneHot,
  sub,
  sum,
  type Tensor,
  tensor,
} from "@fsvi/tensor-core";
import { classIndices, type Label, type Labels, toLabels } from "../data/data";
import { type ClassLikelihood, type LikelihoodParams, tempered } from "../likelihoods/likelihood";
import type { Latent } from "../representations/representation";
import type { OverChunks } from "./chunks";

/** The distribution of the class at each input. Every list but `classes` has one entry per input row. */
export interface ClassPredictive {
  /** The classes, in the order of the probabilities. */
  readonly classes: readonly Label[];
  /** The probability of each class, averaged over the posterior. */
  readonly probabilities: number[][];
  /** The most probable class. */
  readonly label: Label[];
  /** The largest probability, leaving out a none class. */
  readonly confidence: number[];
  /** The entropy of those probabilities, in nats: all of the uncertainty. */
  readonly entropy: number[];
  /** The part of the entropy that more data could remove. */
  readonly mutualInformation: number[];
  /** The log probability of each label. */
  logProb(y: Labels): number[];
}

const entropyOf = (logP: Tensor) => neg(sum(mul(exp(logP), logP), -1));

const averaged = (logP: Tensor) => sub(logSumExp(logP, 0), Math.log(logP.shape[0]));

/** Log probabilities: of each component, as components × n × classes, and of the whole. */
export interface ClassMixture {
  readonly each: Tensor;
  readonly mixed: Tensor;
}

export function classMixture(
  { mean, logits }: Latent,
  likelihood: ClassLikelihood,
  params: LikelihoodParams,
): ClassMixture {
  const logProbabilities = (f: Tensor) => likelihood.logProbabilities(tempered(f, params));
  const each = logProbabilities(mean);
  return { each, mixed: logits ? logProbabilities(logits) : averaged(each) };
}

const mutualInformation = jit(({ each, mixed }: ClassMixture) =>
  minimum(maximum(sub(entropyOf(averaged(each)), mean(entropyOf(each), 0)), 0), entropyOf(mixed)),
);

export function classPredictive(
  over: OverChunks<ClassMixture>,
  rows: number,
  classes: readonly Label[],
  hasNoneClass = false,
): ClassPredictive {
  return {
    classes,
    probabilities: over(({ mixed }) => exp(mixed)),
    label: over<number>(({ mixed }) => argmax(mixed)).map((index) => classes[index]),
    confidence: over(({ mixed }) =>
      exp(max(slice(mixed, 0, classes.length - Number(hasNoneClass), 1), 1)),
    ),
    entropy: over(({ mixed }) => entropyOf(mixed)),
    mutualInformation: over((part) => mutualInformation(part)),
    logProb(y) {
      const indices = tensor(classIndices(toLabels(y, rows), classes), { dtype: "int32" });
      return over(
        ({ mixed }, chunk) => sum(mul(mixed, oneHot(chunk, classes.length)), -1),
        indices,
      );
    },
  };
}
