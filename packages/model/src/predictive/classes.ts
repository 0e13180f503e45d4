import {
  argmax,
  exp,
  logSumExp,
  jit,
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

/** From the log probabilities of each component, as components × n × classes, to those of their mixture. */
export const mixed = (logP: Tensor): Tensor => sub(logSumExp(logP, 0), Math.log(logP.shape[0]));

const disagreement = jit((logP: Tensor) =>
  maximum(sub(entropyOf(mixed(logP)), mean(entropyOf(logP), 0)), 0),
);

/** Each part holds log probabilities. Those of `overDraws` give the mutual information, and only when it is asked for. */
export function classPredictive(
  { over, overDraws }: Record<"over" | "overDraws", OverChunks<Tensor>>,
  rows: number,
  classes: readonly Label[],
  hasNoneClass = false,
): ClassPredictive {
  const entropy = over<number>((logP) => entropyOf(mixed(logP)));
  const probabilities = over<number[]>((logP) => exp(mixed(logP)));
  let information: number[] | undefined;
  return {
    classes,
    probabilities,
    label: over<number>((logP) => argmax(mixed(logP))).map((index) => classes[index]),
    confidence: probabilities.map((row) => Math.max(...(hasNoneClass ? row.slice(0, -1) : row))),
    entropy,
    get mutualInformation() {
      return (information ??= overDraws<number>((logP) => disagreement(logP)).map((value, i) =>
        Math.min(value, entropy[i]),
      ));
    },
    logProb(y) {
      const indices = tensor(classIndices(toLabels(y, rows), classes), { dtype: "int32" });
      return over(
        (logP, chunk) => sum(mul(mixed(logP), oneHot(chunk, classes.length)), -1),
        indices,
      );
    },
  };
}
