import { total } from "@fsvi/laplace/internal";
import { logLikelihood, type MeanField, type Weights } from "@fsvi/model";
import { drawDeviation, positive } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { drawRowByRow, draws } from "@fsvi/vi/internal";
import { z } from "zod";
import { defineLearner } from "../core/define";
import { minus } from "../core/heads";
import {
  gradientOptions,
  imageRate,
  memoryOptions,
  precisionOption,
  samplingOptions,
} from "../core/options";
import { anchorOf, type Learned, type Lesson, priorOf, withNoise } from "../core/rule";
import { diagonal } from "../curvature/diagonal";
import { measured } from "../curvature/structure";
import { STRUCTURES, structures } from "../curvature/structures";
import { fieldOf, fitField, fitPoint, squaredNorm } from "../fitting/task";
import { byHead, type Group } from "../memory/blocks";
import { complementOf, remember } from "../memory/selection";
import { meanOf, weightDivergence } from "../objectives/divergences";

const schema = z
  .strictObject({
    ...gradientOptions,
    ...memoryOptions(40, "lambda"),
    structure: z
      .enum([...STRUCTURES, "none"])
      .default("diagonal")
      .describe(
        "How the curvature of the rows that are not stored is held. None is the vanilla K-prior.",
      ),
    priorPrecision: precisionOption(0.1),
    functionWeight: positive
      .default(10)
      .describe("ρ, of the term on the memory. In theory it is 1."),
    strength: positive.default(1).describe("τ, of the term on the weights. In theory it is 1."),
    variational: z
      .boolean()
      .default(false)
      .describe("Keeps a Gaussian over the weights, which the next three options are for."),
    ...samplingOptions,
  })
  .refine(
    ({ variational, structure }) => !variational || ["diagonal", "none"].includes(structure),
    "a variational K-prior needs the structure diagonal or none",
  );

type Options = z.output<typeof schema>;

/** The draws that stand for an expectation under the last posterior. */
const TARGET_DRAWS = 100;
const CURVATURE_DRAWS = 10;

/** ρ Σ ℓ(t, f) over the memory, where the soft targets t are what was predicted before the task. */
function functionTerm<Params>(
  { memory, observers, key }: Lesson,
  { functionWeight }: Options,
  old: Params,
  outputs: (params: Params, group: Group, key: T.Key, count?: number) => Tensor,
): (params: Params, key: T.Key) => Tensor[] {
  const terms = byHead(memory).map((group) => {
    const { likelihood, noise } = observers[group.head];
    const targets = T.jit(() =>
      T.mean(meanOf({ likelihood }, outputs(old, group, T.foldIn(key, -2), TARGET_DRAWS)), 0),
    )();
    return (params: Params, stepKey: T.Key) => {
      const fits = logLikelihood(
        likelihood,
        noise,
        outputs(params, group, T.foldIn(stepKey, group.head)),
        targets,
      );
      return T.mul(T.cast(T.sum(T.mean(fits, 0)), "float64"), -functionWeight);
    };
  });
  return (params, stepKey) => terms.map((term) => term(params, stepKey));
}

async function learnPoint(lesson: Lesson, options: Options): Promise<Learned> {
  const { heads, head, rows, belief } = lesson;
  const structure = options.structure !== "none" && structures[options.structure];
  const anchor = anchorOf(lesson);
  const quadratic = structure ? structure.quadratic(heads, belief.curvature) : () => T.scalar(0);
  const onMemory = functionTerm(lesson, options, belief.mean, (weights, group) =>
    T.expandDims(heads.apply(weights, group.head, group.x), 0),
  );
  const {
    params: mean,
    noise,
    diagnostics,
  } = await fitPoint(lesson, options, (weights, key) => {
    const d = minus(weights, anchor);
    const onWeights = T.add(quadratic(d), T.mul(squaredNorm(d), options.priorPrecision));
    return total([T.mul(onWeights, options.strength / 2), ...onMemory(weights, key)]);
  });

  const after = withNoise(lesson, noise);
  const { memory, dropped, chosen } = await remember(after, options, mean);
  if (!structure) return { belief: { mean }, memory, noise, diagnostics };
  let { curvature } = belief;
  for (const forgotten of [
    { head, x: T.gather(rows.x, complementOf(chosen, rows.x.shape[0])) },
    ...byHead(dropped),
  ])
    curvature = await measured(structure, after, curvature, mean, forgotten);
  return { belief: { ...belief, mean, curvature }, memory, noise, diagnostics };
}

/** The last posterior's precision less the memory's part of it, and at least δ. */
async function precisionOfTheRest(
  lesson: Lesson,
  { structure, priorPrecision }: Options,
): Promise<Weights> {
  const old = fieldOf(lesson);
  let summed = diagonal.blank(lesson.heads);
  if (structure === "none") return T.treeMap((zero) => T.add(zero, priorPrecision), summed);
  for (const key of T.splitKey(T.foldIn(lesson.key, -3), CURVATURE_DRAWS)) {
    const weights = T.treeMap((a, b) => T.add(a, b), old.mean, drawDeviation(old, key));
    for (const group of byHead(lesson.memory))
      summed = (await measured(diagonal, lesson, summed, weights, group)) as Weights;
  }
  const rest = T.treeMap(
    (spread, g) =>
      T.maximum(T.sub(T.exp(T.neg(spread)), T.div(g, CURVATURE_DRAWS)), priorPrecision),
    old.logVariance,
    summed,
  );
  return priorOf(lesson, rest, priorPrecision);
}

async function learnField(lesson: Lesson, options: Options): Promise<Learned> {
  const { heads } = lesson;
  const logVariance = T.treeMap(
    (own) => T.neg(T.log(T.mul(own, options.strength))),
    await precisionOfTheRest(lesson, options),
  );
  const onWeights = weightDivergence({ mean: anchorOf(lesson), logVariance });
  const onMemory = functionTerm(
    lesson,
    options,
    fieldOf(lesson),
    (q: MeanField, { head, x }, key, count = options.trainingSamples) =>
      draws(
        (k) => drawRowByRow(heads.architectures[head], heads.fieldOf(q, head), x, k),
        count,
        key,
      ),
  );
  const {
    params: belief,
    noise,
    diagnostics,
  } = await fitField(lesson, options, (q, key) => total([onWeights(q), ...onMemory(q, key)]));
  const { memory } = await remember(withNoise(lesson, noise), options, belief.mean);
  return { belief, memory, noise, diagnostics };
}

/**
 * Knowledge-adaptation priors (Khan and Swaroop, 2021; Swaroop, 2022) rebuild the gradient of the earlier tasks from a few
 * stored inputs, the predictions t there, and the Gauss-Newton matrix G of the rows that were not stored:
 *
 * ```math
 * \sum_{i \in D_t} \ell_i + \rho \sum_m \ell\big(t_m, f_w(u_m)\big) + \frac{\tau}{2} (w - w_*)^\top (G + \delta I) (w - w_*).
 * ```
 *
 * It stores no labels. For linear regression with ρ = τ = 1 and the full G it equals retraining, whatever the memory.
 * A step passes the whole memory through the network. {@link adapt} makes other changes to a trained network.
 */
export const kPrior = defineLearner({
  name: "k-prior",
  summary: "Rebuilds the gradient of earlier tasks from stored inputs and a curvature",
  schema,
  presets: {
    images: { ...imageRate(3e-4), priorPrecision: 1e-3, functionWeight: 50, strength: 100 },
  },
  holds: ({ variational, initialVariance, structure, priorPrecision }) =>
    variational
      ? { initialVariance }
      : structure === "none"
        ? {}
        : { curvature: { structure, precision: priorPrecision, predicts: false } },
  learn: (lesson, options) => (options.variational ? learnField : learnPoint)(lesson, options),
});
