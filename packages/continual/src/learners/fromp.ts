import { total } from "@fsvi/laplace/internal";
import type { MeanField, Optimizer, Weights } from "@fsvi/model";
import { count, drawDeviation, positive, variancesOf } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { defineLearner } from "../core/define";
import { filled, minus } from "../core/heads";
import {
  gradientOptions,
  imageRate,
  memoryOptions,
  precisionOption,
  samplingOptions,
} from "../core/options";
import { anchorOf, type Learned, type Lesson, withNoise } from "../core/rule";
import type { Block } from "../core/state";
import { diagonal } from "../curvature/diagonal";
import { measured } from "../curvature/structure";
import { fitNatural, naturalOptions } from "../fitting/natural";
import { fieldOf, fitField, fitPoint, squaredNorm } from "../fitting/task";
import { memoryOutputs } from "../memory/blocks";
import { remember } from "../memory/selection";
import { meanOf, weightDivergence } from "../objectives/divergences";
import {
  inverseOf,
  type Past,
  predictionKernel,
  quadraticForm,
} from "../objectives/memorable-past";

const schema = z
  .strictObject({
    ...gradientOptions,
    ...memoryOptions(40, "lambda"),
    strength: positive.default(1).describe("τ₀, of the penalty against the mean loss of a row."),
    kernel: z
      .enum(["laplace", "identity"])
      .default("laplace")
      .describe("K. The identity is the L2 variant."),
    jitter: positive.default(1e-5).describe("Added to K. It caps the weight of a confident row."),
    priorPrecision: precisionOption(1e-3),
    clipNorm: positive
      .nullable()
      .default(1)
      .describe("The longest gradient, as a multiple of τ₀, or null for any."),
    proximity: z
      .number()
      .min(0)
      .default(0)
      .describe("The precision of a pull towards the last task's weights."),
    refreshEvery: count
      .optional()
      .describe("Takes K again at the current weights, every so many steps."),
    predictive: z
      .enum(["network", "linearized"])
      .default("network")
      .describe("The plain network, or the Gaussian process of its diagonal curvature."),
    inference: z
      .enum(["point", "ogn", "variational"])
      .default("point")
      .describe(
        "One network by the optimiser; the same by natural gradients, which track the curvature; or a Gaussian over the weights.",
      ),
    ogn: z
      .strictObject(naturalOptions)
      .prefault({})
      .describe("The steps of ogn, with the options of the vogn learner."),
    ...samplingOptions,
  })
  .refine(
    ({ refreshEvery, inference }) => !refreshEvery || inference === "point",
    'refreshEvery needs inference: "point"',
  );

type Options = z.output<typeof schema>;

type Fit = Omit<Learned, "memory">;

function clipped({ optimizer, clipNorm, strength }: Options): Optimizer {
  if (!clipNorm) return optimizer;
  const norm = clipNorm * strength;
  return {
    ...optimizer,
    update(state, gradients, steps) {
      const factor = T.div(norm, T.maximum(T.sqrt(squaredNorm(gradients as Weights)), norm));
      return optimizer.update(
        state,
        T.treeMap((g) => T.mul(g, T.cast(factor, g.dtype)), gradients),
        steps,
      );
    },
  };
}

/** The memory's Gaussian process, and the penalty for leaving it. */
function regularizer(lesson: Lesson, options: Options, variances: Weights) {
  const { heads, memory, observers, belief } = lesson;
  const outputs = memoryOutputs(heads, memory);
  const predictions = (weights: Weights) =>
    outputs(weights).map((f, i) => meanOf(observers[memory[i].head], f));
  const kernelAt = (weights: Weights, spread: Weights, head: Block["head"], x: Tensor) =>
    predictionKernel(
      heads.architectures[head],
      observers[head],
      heads.of(weights, head),
      heads.of(spread, head),
      x,
    );
  const inverseAt = T.jit((weights: Weights, head: number, x: Tensor) =>
    inverseOf(kernelAt(weights, variances, head, x), options.jitter),
  );
  const means = predictions(belief.mean);
  const weight = (options.strength * lesson.rows.x.shape[0]) / 2;
  return {
    kernelAt,
    weight,
    pastAt: (weights: Weights): Past[] =>
      memory.map(({ head, x }, i) => ({
        mean: means[i],
        inverse: options.kernel === "laplace" ? inverseAt(weights, head, x) : undefined,
      })),
    penalty: (weights: Weights, past: readonly Past[]) =>
      total([
        T.mul(squaredNorm(minus(weights, belief.mean)), options.proximity / 2),
        ...predictions(weights).map((p, i) =>
          T.mul(quadraticForm(T.sub(p, past[i].mean), past[i].inverse), weight),
        ),
      ]),
  };
}

async function learnPoint(lesson: Lesson, options: Options): Promise<Fit> {
  const { head, rows, belief } = lesson;
  const { priorPrecision, refreshEvery = Infinity } = options;
  const prior = T.treeMap((g) => T.add(g, priorPrecision), belief.curvature as Weights);
  const { pastAt, penalty } = regularizer(
    lesson,
    options,
    T.treeMap((own) => T.div(1, own), prior),
  );
  const past = pastAt(belief.mean);
  if (options.inference === "ogn") {
    const steps = {
      start: belief.mean,
      prior,
      samples: 0,
      penalty: (weights: Weights) => penalty(weights, past),
    };
    const { params, ...rest } = await fitNatural(lesson, { ...options, ...options.ogn }, steps);
    const curvature = T.treeMap(
      (own) => T.maximum(T.sub(own, priorPrecision), 0),
      params.precision,
    );
    return { belief: { ...belief, mean: params.mean, curvature }, ...rest };
  }
  const {
    params: mean,
    noise,
    diagnostics,
  } = await fitPoint<Past[]>(
    lesson,
    { ...options, optimizer: clipped(options) },
    (weights, _, refreshed) => penalty(weights, options.refreshEvery ? refreshed : past),
    {
      initial: options.refreshEvery ? past : [],
      isDue: (step) => step % refreshEvery === 0,
      update: async ({ own }) => pastAt(own),
    },
  );
  const curvature = await measured(diagonal, withNoise(lesson, noise), belief.curvature, mean, {
    head,
    ...rows,
  });
  return { belief: { ...belief, mean, curvature }, noise, diagnostics };
}

/** Adds tr(K_old⁻¹ K) to the penalty, with both taken at a draw. A prior N(w_old, 1/δ) bounds the variances that nothing else does. */
async function learnField(lesson: Lesson, options: Options): Promise<Fit> {
  const old = fieldOf(lesson);
  const { pastAt, penalty, kernelAt, weight } = regularizer(lesson, options, variancesOf(old));
  const past = pastAt(old.mean);
  const onWeights = weightDivergence({
    mean: anchorOf(lesson),
    logVariance: filled(old.mean, -Math.log(options.priorPrecision)),
  });
  const { params: belief, ...rest } = await fitField(
    lesson,
    { ...options, optimizer: clipped(options) },
    (q: MeanField, key) => {
      const drawn = T.treeMap((a, b) => T.add(a, b), q.mean, drawDeviation(q, key));
      const traces = lesson.memory.map(({ head, x }, i) =>
        T.mul(
          T.sum(
            T.mul(kernelAt(drawn, variancesOf(q), head, x), past[i].inverse ?? T.eye(x.shape[0])),
          ),
          weight,
        ),
      );
      return total([onWeights(q), penalty(drawn, past), ...traces]);
    },
  );
  return { belief, ...rest };
}

/**
 * Functional regularisation of the memorable past (Pan et al., 2020; Swaroop, 2022). With d the change of the predicted
 * probabilities at the inputs stored for task s, and K their covariance under a diagonal Laplace approximation, it minimises
 *
 * ```math
 * \frac{1}{N} \sum_{i \in D_t} \ell_i + \frac{\tau_0}{2} \sum_{s < t} \sum_k d_{sk}^\top K_{sk}^{-1} d_{sk}.
 * ```
 *
 * It stores no labels. A step passes the whole memory through the network, and needs no Jacobian. Each task starts by
 * building K for every earlier one, at the square of its rows for each weight.
 */
export const fromp = defineLearner({
  name: "fromp",
  summary:
    "Holds the predictions at a few memorable inputs, weighted by a Laplace Gaussian process",
  schema,
  presets: { images: { ...imageRate(3e-4), strength: 10 } },
  holds: ({ inference, initialVariance, priorPrecision, predictive }) =>
    inference === "variational"
      ? { initialVariance }
      : {
          curvature: {
            structure: "diagonal",
            precision: priorPrecision,
            predicts: predictive === "linearized",
          },
        },
  async learn(lesson, options) {
    const fit = await (options.inference === "variational" ? learnField : learnPoint)(
      lesson,
      options,
    );
    const { memory } = await remember(withNoise(lesson, fit.noise), options, fit.belief.mean);
    return { ...fit, memory };
  },
});
