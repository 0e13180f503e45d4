import {
  add,
  argmax,
  exp,
  less,
  log,
  logSumExp,
  jit,
  maximum,
  mean,
  mul,
  neg,
  oneHot,
  squeeze,
  sub,
  sum,
  type Tensor,
  tensor,
  where,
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

/** The components of a predictive at some rows. */
export interface ClassMixture {
  /** Their log probabilities, as components × n × classes. */
  readonly logP: Tensor;
  /** If some rows are far from the data: the log of the components' share at each, and the classes' shares of the rest. */
  readonly fallback?: { readonly logTrust: Tensor; readonly baseRates: Tensor };
}

function mixLogProbabilities({ logP, fallback }: ClassMixture): Tensor {
  const own = averageProbabilities(logP);
  if (!fallback) return own;
  const { logTrust, baseRates } = fallback;
  const mixed = add(exp(add(own, logTrust)), mul(sub(1, exp(logTrust)), baseRates));
  return where(less(logTrust, 0), log(mixed), own);
}

/** The base rates count as components that are each sure of one class, so all their entropy is epistemic. */
const computeMutualInformation = jit((mixture: ClassMixture) => {
  const { logP, fallback } = mixture;
  const ownEntropy = mean(computeEntropy(logP), 0);
  const expected = fallback ? mul(ownEntropy, exp(squeeze(fallback.logTrust, -1))) : ownEntropy;
  return maximum(sub(computeEntropy(mixLogProbabilities(mixture)), expected), 0);
});

/**
 * @param query - Over the mixture's components.
 * @param queryDraws - Over equally likely draws. It gives the mutual information, and runs only when that is asked for.
 */
export function createClassPredictive(
  query: ChunkedQuery<ClassMixture>,
  queryDraws: ChunkedQuery<ClassMixture>,
  rows: number,
  classes: readonly Label[],
  hasNoneClass = false,
): ClassPredictive {
  const entropy = query<number>((mixture) => computeEntropy(mixLogProbabilities(mixture)));
  const probabilities = query<number[]>((mixture) => exp(mixLogProbabilities(mixture)));
  let information: number[] | undefined;
  return {
    classes,
    probabilities,
    label: query<number>((mixture) => argmax(mixLogProbabilities(mixture))).map(
      (index) => classes[index],
    ),
    confidence: probabilities.map((row) => Math.max(...(hasNoneClass ? row.slice(0, -1) : row))),
    entropy,
    get mutualInformation() {
      information ??= queryDraws<number>((mixture) => computeMutualInformation(mixture)).map(
        (value, i) => Math.min(value, entropy[i]),
      );
      return information;
    },
    logProb(y) {
      const indices = tensor(findClassIndices(readLabels(y, rows), classes), { dtype: "int32" });
      return query(
        (mixture, chunk) =>
          sum(mul(mixLogProbabilities(mixture), oneHot(chunk, classes.length)), -1),
        indices,
      );
    },
  };
}
