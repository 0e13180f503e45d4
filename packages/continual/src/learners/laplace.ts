import type { LikelihoodParams, Weights } from "@fsvi/model";
import { positive, predictiveSamplesOption } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { defineLearner } from "../core/define";
import { minus } from "../core/heads";
import { gradientOptions, type GradientOptions, imageRate, precisionOption } from "../core/options";
import { anchorOf, type Learned, type Lesson, withNoise } from "../core/rule";
import { measured } from "../curvature/structure";
import { type StructureName, STRUCTURES, structures } from "../curvature/structures";
import { fitPoint, squaredNorm } from "../fitting/task";

/** From 10⁻⁴ to 10⁶, twenty to each power of ten. */
const PRECISIONS = Array.from({ length: 201 }, (_, i) => 10 ** (i / 20 - 4));

const logDet = T.jit((eigenvalues: Tensor, precision: Tensor) =>
  T.sum(T.log(T.add(eigenvalues, precision))),
);

/** The δ that maximises −δ |d|² − log det(G + δ) + log det(G_before + δ), which is all of 2 log Z that depends on it. */
export function bestPrecision(squaredStep: number, now: Tensor, before: Tensor): number {
  const evidence = PRECISIONS.map((value) => {
    const precision = T.scalar(value);
    return logDet(before, precision).item() - logDet(now, precision).item() - value * squaredStep;
  });
  return PRECISIONS[evidence.indexOf(Math.max(...evidence))];
}

type Options = GradientOptions & {
  structure: StructureName;
  strength: number;
  evidenceUpdates: number;
};

async function learnQuadratic(lesson: Lesson, options: Options): Promise<Learned> {
  const { heads, head, rows, belief } = lesson;
  const { steps, evidenceUpdates, strength } = options;
  const structure = structures[options.structure];
  const anchor = anchorOf(lesson);
  const quadratic = lesson.pastRows.some(Boolean)
    ? structure.quadratic(heads, belief.curvature)
    : () => T.scalar(0);
  const curvatureAt = (weights: Weights, noise: LikelihoodParams) =>
    measured(structure, withNoise(lesson, noise), belief.curvature, weights, { head, ...rows });

  let precision = belief.precision as Tensor;
  let before = undefined as Tensor | undefined;
  const due = Array.from({ length: evidenceUpdates }, (_, i) =>
    Math.ceil((steps * (i + 1)) / (evidenceUpdates + 1)),
  );
  const {
    params: mean,
    noise,
    diagnostics,
  } = await fitPoint<Tensor>(
    lesson,
    options,
    (weights, _, current) => {
      const d = minus(weights, anchor);
      return T.mul(T.add(T.mul(quadratic(d), strength), T.mul(squaredNorm(d), current)), 0.5);
    },
    {
      initial: precision,
      isDue: (step) => due.includes(step),
      async update({ own, noise: now }) {
        before ??= structure.eigenvalues(belief.curvature);
        const eigenvalues = structure.eigenvalues(await curvatureAt(own, now));
        return (precision = T.scalar(
          bestPrecision(squaredNorm(minus(own, anchor)).item(), eigenvalues, before),
        ));
      },
    },
  );
  return {
    belief: { mean, curvature: await curvatureAt(mean, noise), precision },
    noise,
    diagnostics,
  };
}

/**
 * Online Laplace approximation (Ritter et al., 2018; Daxberger et al., 2021). With G the Gauss-Newton matrices of the
 * tasks so far, and d the step from the last one's weights, it minimises
 *
 * ```math
 * \sum_{i \in D_t} \ell_i + \tfrac12\, d^\top (G + \delta I)\, d,
 * ```
 *
 * and tunes δ by the evidence for the task as it trains. It stores no rows, and predicts with the linearised network.
 * A Kronecker step costs two more products for each layer. `load` opens its posterior given `laplace` of `@fsvi/laplace`.
 */
export const laplace = defineLearner({
  name: "laplace",
  summary:
    "Holds the weights by the curvature of earlier tasks, with the prior tuned by the evidence",
  schema: z.strictObject({
    ...gradientOptions,
    structure: z.enum(STRUCTURES).default("kronecker").describe("How the curvature is held."),
    priorPrecision: precisionOption(0.1),
    evidenceUpdates: z
      .int()
      .min(0)
      .max(1000)
      .default(2)
      .describe("How often in each task δ is tuned, at a pass over its rows each time."),
    predictiveSamples: predictiveSamplesOption,
  }),
  presets: { images: imageRate(1e-3) },
  holds: ({ structure, priorPrecision }) => ({
    curvature: { structure, precision: priorPrecision, predicts: true },
  }),
  learn: (lesson, options) => learnQuadratic(lesson, { ...options, strength: 1 }),
});

/**
 * Online elastic weight consolidation (Kirkpatrick et al., 2017; Schwarz et al., 2018): {@link laplace} with the diagonal
 * of G alone, multiplied by a strength, and a fixed δ. It predicts with the plain network.
 */
export const ewc = defineLearner({
  name: "ewc",
  summary: "Holds each weight by its Fisher information",
  schema: z.strictObject({
    ...gradientOptions,
    priorPrecision: precisionOption(0.1),
    strength: positive
      .default(1)
      .describe("Multiplies the Fisher information, which is summed over the rows."),
  }),
  presets: { images: { ...imageRate(1e-3), strength: 100 } },
  holds: ({ priorPrecision }) => ({
    curvature: { structure: "diagonal", precision: priorPrecision, predicts: false },
  }),
  learn: (lesson, options) =>
    learnQuadratic(lesson, { ...options, structure: "diagonal", evidenceUpdates: 0 }),
});
