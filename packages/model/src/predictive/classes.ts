import {
  argmax,
  exp,
  logSumExp,
  maximum,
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
import type { OverChunks } from "./chunks";

/** The distribution of the class at each input. Every list but `classes` has one entry per input row. */
export interface ClassPredictive {
  /** The classes, in the order of the probabilities. */
  readonly classes: readonly Label[];
  /** The probability of each class, averaged over the posterior. */
  readonly probabilities: number[][];
  /** The most probable class. */
  readonly label: Label[];
  /** The entropy of those probabilities, in nats: all of the uncertainty. */
  readonly entropy: number[];
  /** The part of the entropy that more data could remove. */
  readonly mutualInformation: number[];
  /** The log probability of each label. */
  logProb(y: Labels): number[];
}

const entropyOf = (logP: Tensor) => neg(sum(mul(exp(logP), logP), -1));

const mixed = (logP: Tensor) => sub(logSumExp(logP, 0), Math.log(logP.shape[0]));

/** Each part holds log probabilities, as components × n × classes. */
export function classPredictive(
  over: OverChunks<Tensor>,
  rows: number,
  classes: readonly Label[],
): ClassPredictive {
  return {
    classes,
    probabilities: over((logP) => exp(mixed(logP))),
    label: over<number>((logP) => argmax(mixed(logP))).map((index) => classes[index]),
    entropy: over((logP) => entropyOf(mixed(logP))),
    mutualInformation: over((logP) =>
      maximum(sub(entropyOf(mixed(logP)), mean(entropyOf(logP), 0)), 0),
    ),
    logProb(y) {
      const indices = tensor(classIndices(toLabels(y, rows), classes), { dtype: "int32" });
      return over(
        (logP, chunk) => sum(mul(mixed(logP), oneHot(chunk, classes.length)), -1),
        indices,
      );
    },
  };
}
