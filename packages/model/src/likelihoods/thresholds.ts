// Classes that follow from where noisy latent values fall.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { OptionError } from "../errors";
import { parseOptions } from "../options/parse";
import { categorical, describeClassLikelihood } from "./classification";
import { factorDiagonal } from "./fisher";
import type { ClassLikelihood } from "./likelihood";

/** ±1 for each latent function: whether the row has its class, which for a single one is the second. */
const toSigns = (y: Tensor) => T.sub(T.mul(y.shape[1] === 2 ? T.slice(y, 1, 2, 1) : y, 2), 1);

const logNormalDensity = (x: Tensor) => T.mul(T.add(T.square(x), Math.log(2 * Math.PI)), -0.5);

/**
 * p(second class) = Φ(f), the default of the Gaussian processes. With more classes each has a function of its
 * own that is trained against the rest, and their probabilities are scaled to sum to 1.
 */
export function probit(options?: Record<string, never>): ClassLikelihood {
  const logFactors = (f: Tensor, y: Tensor) => T.logNormalCdf(T.mul(f, toSigns(y)));
  return {
    ...describeClassLikelihood("probit", parseOptions("probit", z.strictObject({}), options)),
    isProbit: true,
    latents: (classes) => (classes === 2 ? 1 : classes),
    latentTargets: (y) => ({ mean: toSigns(y), variance: T.ones(toSigns(y).shape) }),
    logProbabilities: (f) =>
      T.logSoftmax(T.logNormalCdf(f.shape.at(-1) === 1 ? T.concat([T.neg(f), f], -1) : f)),
    logFactors,
    logLikelihood: (f, y) => T.sum(logFactors(f, y), -1),
    fisherFactor(_, f) {
      // The information is φ(f)² / (Φ(f) Φ(−f)).
      const logVariance = T.add(T.logNormalCdf(f), T.logNormalCdf(T.neg(f)));
      return factorDiagonal(T.exp(T.sub(T.mul(logNormalDensity(f), 2), logVariance)), f);
    },
  };
}

const ordinalSchema = z.strictObject({
  thresholds: z
    .array(z.number())
    .min(1)
    .refine((all) => all.every((value, i) => i === 0 || value > all[i - 1]), "must rise"),
  deviation: z.number().positive().default(1),
});

/** Stands for an infinite threshold. */
const FAR = 1e3;

/**
 * Ordered classes (Chu and Ghahramani, 2005): class c is seen when f plus Gaussian noise lies between
 * thresholds c − 1 and c. The order is that of the data's `classes`, or else the sorted labels.
 */
export function ordinal(options: {
  /** Rising, and one fewer than there are classes. */
  thresholds: readonly number[];
  /** The standard deviation of the noise. Defaults to 1. */
  deviation?: number;
}): ClassLikelihood {
  const parsed = parseOptions("ordinal", ordinalSchema, options);
  const { thresholds, deviation } = parsed;
  const edges = [
    thresholds[0] - FAR * deviation,
    ...thresholds,
    thresholds[thresholds.length - 1] + FAR * deviation,
  ];
  function logProbabilities(f: Tensor): Tensor {
    const [low, high] = [edges.slice(0, -1), edges.slice(1)].map((edge) =>
      T.div(T.sub(T.tensor(edge, { dtype: f.dtype }), f), deviation),
    );
    // The difference is taken in the lower tail, where it does not cancel.
    const isUpper = T.less(0, T.add(low, high));
    const near = T.logNormalCdf(T.where(isUpper, T.neg(low), high));
    const far = T.logNormalCdf(T.where(isUpper, T.neg(high), low));
    return T.add(near, T.log(T.neg(T.expm1(T.sub(far, near)))));
  }
  const centers = [
    thresholds[0] - deviation,
    ...thresholds.slice(1).map((value, i) => (value + thresholds[i]) / 2),
    thresholds[thresholds.length - 1] + deviation,
  ];
  return {
    ...describeClassLikelihood("ordinal", parsed),
    latents(classes) {
      if (classes === thresholds.length + 1) return 1;
      throw new OptionError(
        `ordinal has ${thresholds.length} thresholds, but ${classes} classes need ${classes - 1}.`,
      );
    },
    latentTargets: (y) => ({
      mean: T.matmul(
        y,
        T.tensor(
          centers.map((c) => [c]),
          { dtype: y.dtype },
        ),
      ),
      variance: T.full([y.shape[0], 1], deviation ** 2),
    }),
    logProbabilities,
    logFactors: (f, y) => T.sum(T.mul(logProbabilities(f), y), -1, { keepDims: true }),
    fisherFactor(_, f) {
      const [logP, slopes] = T.jvp(logProbabilities, f, T.ones(f.shape, f.dtype));
      return factorDiagonal(T.sum(T.mul(T.exp(logP), T.square(slopes)), -1, { keepDims: true }), f);
    },
  };
}

/**
 * The class of the largest function, but for a share ε of the labels that are wrong at random (Hernández-Lobato,
 * Hernández-Lobato and Dupont, 2011). It is flat almost everywhere, so only methods that integrate it over
 * Gaussians can learn from it: `svgp`, `swsgp`, `vip`, `dvip`, `rf-dgp` and `sparse-gp-mcmc`.
 */
export function robustMax(options?: {
  /** ε, the share of wrong labels. Defaults to 0.001. */
  epsilon?: number;
}): ClassLikelihood {
  const parsed = parseOptions(
    "robustMax",
    z.strictObject({ epsilon: z.number().positive().lt(0.5).default(1e-3) }),
    options,
  );
  // The expected log probability of a class whose latent is the largest with this probability.
  const interpolateLogProb = (probability: Tensor, classes: number) => {
    const logRight = Math.log1p(-parsed.epsilon);
    const logWrong = Math.log(parsed.epsilon / (classes - 1));
    return T.add(T.mul(probability, logRight - logWrong), logWrong);
  };
  return {
    ...describeClassLikelihood("robust-max", parsed),
    isPiecewiseConstant: true,
    latents: (classes) => classes,
    latentTargets: categorical().latentTargets,
    logProbabilities: (f) =>
      interpolateLogProb(T.oneHot(T.argmax(f), f.shape[f.rank - 1], f.dtype), f.shape[f.rank - 1]),
    logLikelihood() {
      throw new OptionError(
        "The robust-max likelihood has no gradient for this method to follow. Use categorical, or svgp.",
      );
    },
    expectedLogLikelihood(_, mean, variance, y) {
      const selectLabel = (values: Tensor) => T.sum(T.mul(values, y), -1, { keepDims: true });
      const probabilityOfLargest = (f: Tensor) =>
        T.exp(
          T.sum(T.mul(T.logNormalCdf(T.div(T.sub(f, mean), T.sqrt(variance))), T.sub(1, y)), -1),
        );
      return interpolateLogProb(
        T.gaussHermite(probabilityOfLargest, selectLabel(mean), selectLabel(variance)),
        y.shape[1],
      );
    },
  };
}
