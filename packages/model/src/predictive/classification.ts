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
import type { Label, Labels } from "../data/data";
import { findClassIndices, readLabels } from "../data/labels";
import type { ChunkedQuery } from "./chunks";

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
  /** The entropy of those probabilities, in nats: the total uncertainty. */
  readonly entropy: number[];
  /** The epistemic part of the entropy, which more data could remove. */
  readonly mutualInformation: number[];
  /** The log probability of each label. */
  logProb(y: Labels): number[];
}

const computeEntropy = (logP: Tensor) => neg(sum(mul(exp(logP), logP), -1));

/** From the log probabilities of each component, as components × n × classes, to those of their mixture. */
const averageProbabilities = (logP: Tensor): Tensor =>
  sub(logSumExp(logP, 0), Math.log(logP.shape[0]));

const computeMutualInformation = jit((logP: Tensor) =>
  maximum(sub(computeEntropy(averageProbabilities(logP)), mean(computeEntropy(logP), 0)), 0),
);

/**
 * @param query - Over the log probabilities of the mixture's components.
 * @param queryDraws - Over those of equally likely draws. It gives the mutual information, and runs only when that is asked for.
 */
export function createClassPredictive(
  query: ChunkedQuery<Tensor>,
  queryDraws: ChunkedQuery<Tensor>,
  rows: number,
  classes: readonly Label[],
  hasNoneClass = false,
): ClassPredictive {
  const entropy = query<number>((logP) => computeEntropy(averageProbabilities(logP)));
  const probabilities = query<number[]>((logP) => exp(averageProbabilities(logP)));
  let information: number[] | undefined;
  return {
    classes,
    probabilities,
    label: query<number>((logP) => argmax(averageProbabilities(logP))).map(
      (index) => classes[index],
    ),
    confidence: probabilities.map((row) => Math.max(...(hasNoneClass ? row.slice(0, -1) : row))),
    entropy,
    get mutualInformation() {
      information ??= queryDraws<number>((logP) => computeMutualInformation(logP)).map((value, i) =>
        Math.min(value, entropy[i]),
      );
      return information;
    },
    logProb(y) {
      const indices = tensor(findClassIndices(readLabels(y, rows), classes), { dtype: "int32" });
      return query(
        (logP, chunk) => sum(mul(averageProbabilities(logP), oneHot(chunk, classes.length)), -1),
        indices,
      );
    },
  };
}
