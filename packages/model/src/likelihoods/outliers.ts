// Likelihoods that let unlabelled outliers enter a classifier as data (Kristiadi, Hein and Hennig,
// 2022). Each adds them to the training rows, so that any method takes them as it takes the rest.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { drawOutliers, type Outliers, outliersOption } from "../data/outliers";
import { DataError } from "../errors";
import { describeComponent } from "../components/component";
import { parseOptions } from "../options/parse";
import { categorical } from "./classification";
import { factorSoftmax } from "./fisher";
import type { ClassLikelihood } from "./likelihood";

/** Options that all likelihoods with outliers have. */
export interface OutlierOptions {
  /** Where predictions should be uncertain. They are drawn once for each fit, and are not saved. Defaults to `uniform` for rows, and `smooth-noise` for images. */
  outliers?: Outliers;
  /** How many to make for each labelled row. Defaults to 1. */
  ratio?: number;
}

const outlierFields = {
  outliers: outliersOption,
  ratio: z.number().positive().max(100).default(1),
};

/** A categorical likelihood that adds outliers to the data. An outlier's row of targets is all zeros. */
function createOutlierLikelihood(
  type: string,
  options: { outliers?: Outliers; ratio: number },
): Required<Pick<ClassLikelihood, "extend">> & ClassLikelihood {
  const { outliers } = options;
  const describedOutliers =
    outliers instanceof T.Tensor ? { toJSON: () => outliers.toArray() } : outliers;
  return {
    ...categorical(),
    ...describeComponent("likelihood", type, { ...options, outliers: describedOutliers }),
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
const countClasses = (y: Tensor) => y.shape[1];

/**
 * Outliers are one more class, `label`, which comes last. It is the simplest of the
 * four, and the one that its authors recommend. A predictive's `confidence` leaves that class out.
 */
export function noneClass(
  options?: OutlierOptions & {
    /** The name of the extra class. Defaults to `none`. */
    label?: string;
  },
): ClassLikelihood {
  const parsed = parseOptions(
    "noneClass",
    z.strictObject({ ...outlierFields, label: z.string().default("none") }),
    options,
  );
  const base = createOutlierLikelihood("none-class", parsed);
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
 * An outlier is shown once with each of the k labels, at a weight w
 * (Hendrycks et al., 2019). It adds
 *
 * ```math
 * w \sum_c \log p_c.
 * ```
 */
export function outlierExposure(
  options?: OutlierOptions & {
    /** w. Defaults to 0.5 / k. */
    weight?: number;
  },
): ClassLikelihood {
  const parsed = parseOptions(
    "outlierExposure",
    z.strictObject({ ...outlierFields, weight: z.number().positive().optional() }),
    options,
  );
  const weightLabels = (y: Tensor) =>
    T.add(y, T.mul(isOutlier(y), parsed.weight ?? 0.5 / countClasses(y)));
  return {
    ...createOutlierLikelihood("outlier-exposure", parsed),
    logLikelihood: (f, y) => T.sum(T.mul(T.logSoftmax(f), weightLabels(y)), -1),
    fisherFactor: (_, f, y) =>
      factorSoftmax(
        T.softmax(f),
        T.mul(T.softmax(f), T.sum(weightLabels(y), -1, { keepDims: true })),
      ),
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

const logUniform = (y: Tensor) => T.full(y.shape, -Math.log(countClasses(y)), y.dtype);

/**
 * Labelled rows are categorical, and an outlier is the uniform vector u drawn from a Dirichlet
 * whose mean is the prediction.
 *
 * ```math
 * \log \operatorname{Dir}(u;\, \gamma\, p)
 * ```
 */
export function mixedLabels(
  options?: OutlierOptions & {
    /** γ, of the Dirichlet distribution. Defaults to 1. */
    precision?: number;
  },
): ClassLikelihood {
  const parsed = parseOptions(
    "mixedLabels",
    z.strictObject({ ...outlierFields, precision: z.number().positive().default(1) }),
    options,
  );
  return {
    ...createOutlierLikelihood("mixed-labels", parsed),
    logLikelihood: (f, y) =>
      T.add(
        T.sum(T.mul(T.logSoftmax(f), y), -1),
        T.mul(T.squeeze(isOutlier(y), -1), logDirichlet(f, logUniform(y), parsed.precision)),
      ),
    fisherFactor(_, f, y) {
      const p = T.softmax(f);
      return factorSoftmax(p, T.where(isOutlier(y), dirichletInformation(p, parsed.precision), p));
    },
  };
}

/**
 * As {@link mixedLabels}, but labels are Dirichlet draws too, with `smoothing` on each wrong
 * class. It is the least confident on outliers, and the most fragile.
 */
export function softLabels(
  options?: OutlierOptions & {
    /** γ, of the Dirichlet distribution. Defaults to 100. */
    precision?: number;
    /** The probability that a label gives each wrong class. Defaults to 1e-30. */
    smoothing?: number;
  },
): ClassLikelihood {
  const schema = z.strictObject({
    ...outlierFields,
    precision: z.number().positive().default(100),
    smoothing: z.number().positive().max(0.1).default(1e-30),
  });
  const parsed = parseOptions("softLabels", schema, options);
  const { precision, smoothing } = parsed;
  return {
    ...createOutlierLikelihood("soft-labels", parsed),
    logLikelihood(f, y) {
      const wrongMass = (countClasses(y) - 1) * smoothing;
      if (wrongMass + smoothing >= 1)
        throw new DataError(
          `A smoothing of ${smoothing} is too much for ${countClasses(y)} classes.`,
        );
      const smoothed = T.add(
        T.mul(y, Math.log1p(-wrongMass)),
        T.mul(T.sub(1, y), Math.log(smoothing)),
      );
      return logDirichlet(f, T.where(isOutlier(y), logUniform(y), smoothed), precision);
    },
    fisherFactor: (_, f) =>
      factorSoftmax(T.softmax(f), dirichletInformation(T.softmax(f), precision)),
  };
}
