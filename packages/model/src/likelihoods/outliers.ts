// Likelihoods that let unlabelled outliers enter a classifier as data (Kristiadi, Hein and Hennig,
// 2022). Each adds them to the training rows, so that any method takes them as it takes the rest.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { drawOutliers, type Outliers, outliersOption } from "../data/outliers";
import { DataError } from "../errors";
import { component } from "../options/component";
import { parseOptions, positive } from "../options/parse";
import { categorical } from "./classes";
import { softmaxFactor } from "./fisher";
import type { ClassLikelihood } from "./likelihood";

/** Options that all likelihoods with outliers have. */
export interface OutlierOptions {
  /** What to be unsure about. They are drawn once for each fit, and are not saved. */
  outliers?: Outliers;
  /** How many to make for each labelled row. Defaults to 1. */
  ratio?: number;
}

const common = { outliers: outliersOption, ratio: positive.max(100).default(1) };

/** An outlier's row of targets is all zeros. */
function withOutliers(
  type: string,
  options: { outliers?: Outliers; ratio: number },
): Required<Pick<ClassLikelihood, "extend">> & ClassLikelihood {
  const { outliers } = options;
  const described = outliers instanceof T.Tensor ? { toJSON: () => outliers.toArray() } : outliers;
  return {
    ...categorical(),
    ...component("likelihood", type, { ...options, outliers: described }),
    extend(problem, key) {
      const x = drawOutliers(problem, outliers, Math.ceil(options.ratio * problem.x.shape[0]), key);
      return {
        ...problem,
        x: T.concat([problem.x, x]),
        y: T.pad(problem.y, [
          [0, x.shape[0]],
          [0, 0],
        ]),
      };
    },
  };
}

const isOutlier = (y: Tensor) => T.sub(1, T.sum(y, -1, { keepDims: true }));
const classesOf = (y: Tensor) => y.shape[1];

/**
 * Outliers are one more class, `label` ("none" by default), which comes last. It is the simplest of the
 * four, and the one that its authors recommend. A predictive's `confidence` leaves that class out.
 */
export function noneClass(options?: OutlierOptions & { label?: string }): ClassLikelihood {
  const parsed = parseOptions(
    "noneClass",
    z.strictObject({ ...common, label: z.string().default("none") }),
    options,
  );
  const base = withOutliers("none-class", parsed);
  return {
    ...base,
    hasNoneClass: true,
    extend(problem, key) {
      const { classes = [], latents } = problem;
      if (classes.includes(parsed.label))
        throw new DataError(
          `The data already have a class "${parsed.label}". Give the none class another label.`,
        );
      const { x, y } = base.extend(problem, key);
      const targets = { center: T.zeros([latents + 1]), scale: T.ones([latents + 1]) };
      return {
        ...problem,
        x,
        y: T.concat([y, isOutlier(y)], 1),
        targets,
        classes: [...classes, parsed.label],
        latents: latents + 1,
      };
    },
  };
}

/**
 * An outlier is shown once with each of the k labels, at a `weight` w that defaults to 0.5 / k
 * (Hendrycks et al., 2019). It adds
 *
 * ```math
 * w \sum_c \log p_c.
 * ```
 */
export function outlierExposure(options?: OutlierOptions & { weight?: number }): ClassLikelihood {
  const parsed = parseOptions(
    "outlierExposure",
    z.strictObject({ ...common, weight: positive.optional() }),
    options,
  );
  const counts = (y: Tensor) => T.add(y, T.mul(isOutlier(y), parsed.weight ?? 0.5 / classesOf(y)));
  return {
    ...withOutliers("outlier-exposure", parsed),
    logLikelihood: (f, y) => T.sum(T.mul(T.logSoftmax(f), counts(y)), -1),
    fisherFactor: (_, f, y) =>
      softmaxFactor(T.softmax(f), T.mul(T.softmax(f), T.sum(counts(y), -1, { keepDims: true }))),
  };
}

/** log Dirichlet(y; γ softmax(f)). With lgamma(a) = lgamma(a + 1) − log a it stays finite as a class's a → 0. */
function logDirichlet(f: Tensor, logY: Tensor, precision: number): Tensor {
  const logA = T.add(T.logSoftmax(T.cast(f, "float64")), Math.log(precision));
  const a = T.exp(logA);
  const terms = T.add(
    T.sub(logA, T.lgamma(T.add(a, 1))),
    T.mul(T.sub(a, 1), T.cast(logY, "float64")),
  );
  return T.cast(T.add(T.sum(terms, -1), T.lgamma(precision)), f.dtype);
}

function dirichletInformation(p: Tensor, precision: number): Tensor {
  const a = T.mul(p, precision);
  return T.add(T.mul(T.square(a), T.trigamma(T.add(a, 1))), 1);
}

const logUniform = (y: Tensor) => T.full(y.shape, -Math.log(classesOf(y)), y.dtype);

/**
 * Labelled rows are categorical, and an outlier is the uniform vector u drawn from a Dirichlet
 * whose mean is the prediction. The `precision` γ defaults to 1.
 *
 * ```math
 * \log \operatorname{Dir}(u;\, \gamma\, p)
 * ```
 */
export function mixedLabels(options?: OutlierOptions & { precision?: number }): ClassLikelihood {
  const parsed = parseOptions(
    "mixedLabels",
    z.strictObject({ ...common, precision: positive.default(1) }),
    options,
  );
  return {
    ...withOutliers("mixed-labels", parsed),
    logLikelihood: (f, y) =>
      T.add(
        T.sum(T.mul(T.logSoftmax(f), y), -1),
        T.mul(T.squeeze(isOutlier(y), -1), logDirichlet(f, logUniform(y), parsed.precision)),
      ),
    fisherFactor(_, f, y) {
      const p = T.softmax(f);
      return softmaxFactor(p, T.where(isOutlier(y), dirichletInformation(p, parsed.precision), p));
    },
  };
}

/**
 * As {@link mixedLabels}, but labels are Dirichlet draws too, with `smoothing` (1e-30) on each wrong
 * class. The `precision` defaults to 100. It is the least sure on outliers, and the most fragile.
 */
export function softLabels(
  options?: OutlierOptions & { precision?: number; smoothing?: number },
): ClassLikelihood {
  const schema = z.strictObject({
    ...common,
    precision: positive.default(100),
    smoothing: positive.max(0.1).default(1e-30),
  });
  const parsed = parseOptions("softLabels", schema, options);
  const { precision, smoothing } = parsed;
  return {
    ...withOutliers("soft-labels", parsed),
    logLikelihood(f, y) {
      const rest = (classesOf(y) - 1) * smoothing;
      if (rest + smoothing >= 1)
        throw new DataError(`A smoothing of ${smoothing} is too much for ${classesOf(y)} classes.`);
      const smoothed = T.add(T.mul(y, Math.log1p(-rest)), T.mul(T.sub(1, y), Math.log(smoothing)));
      return logDirichlet(f, T.where(isOutlier(y), logUniform(y), smoothed), precision);
    },
    fisherFactor: (_, f) =>
      softmaxFactor(T.softmax(f), dirichletInformation(T.softmax(f), precision)),
  };
}
