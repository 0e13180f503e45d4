import {
  InducingKernel,
  type Observer,
  requirePoints,
  type Rows,
  total,
} from "@fsvi/laplace/internal";
import type { Architecture, Weights } from "@fsvi/model";
import { positive, watched, type Work } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { defineLearner } from "../core/define";
import { gradientOptions, imageRate, memoryOptions } from "../core/options";
import { withNoise } from "../core/rule";
import { fitPoint, squaredNorm } from "../fitting/task";
import { memoryOutputs, sizeOf } from "../memory/blocks";
import { remember } from "../memory/selection";
import { quadraticForm } from "../objectives/memorable-past";

/** R = K⁻¹ B K⁻¹ for each output: the curvature of all the rows, seen in the function's values at the points. */
export function* couplingAt(
  architecture: Architecture,
  weights: Weights,
  { likelihood, noise }: Observer,
  rows: Rows,
  points: Tensor,
  { jitter, curvatureFloor }: { jitter: number; curvatureFloor: number },
): Work<Tensor> {
  const kernel = new InducingKernel(architecture, weights, points, jitter);
  const observer = { likelihood, noise: T.treeMap((leaf) => T.cast(leaf, "float64"), noise) };
  const coupling = kernel.unwhitened(
    (yield* kernel.duals(observer, rows, curvatureFloor)).curvature,
  );
  if (likelihood.task === "regression") return coupling;
  // A task says nearly nothing about the classes that it lacks, which would leave their logits free.
  const present = T.reshape(T.less(0, T.cast(T.sum(rows.y, 0), "float64")), [-1, 1, 1]);
  return T.where(present, coupling, T.eye(points.shape[0]));
}

/**
 * Sparse function-space representation (Scannell et al., 2024). After task s it stores M inputs, the outputs there, and
 * a matrix R for each output that sums up the curvature of all the task's rows. With d the change of those outputs it minimises
 *
 * ```math
 * \frac{1}{N} \sum_{i \in D_t} \ell_i + \frac{\delta'}{2} \|w\|^2 + \frac{\tau}{2M} \sum_{s < t} \sum_c d_{sc}^\top R_{sc}\, d_{sc}.
 * ```
 *
 * It stores no labels, and predicts with the plain network. A step passes the whole memory through it. R costs M (M + the
 * network's width) for each row and output. When the budget cuts a task's inputs, the rest keep their part of R.
 */
export const sfr = defineLearner({
  name: "sfr",
  summary: "Holds the outputs at a few inputs, weighted by the curvature of all the rows",
  schema: z.strictObject({
    ...gradientOptions,
    ...memoryOptions(),
    strength: positive.default(1).describe("τ, of the penalty against the mean loss of a row."),
    weightDecay: z.number().min(0).default(1e-4).describe("δ′, against the mean loss of a row."),
    coupling: z
      .enum(["dual", "identity"])
      .default("dual")
      .describe("R. The identity is the L2 variant."),
    curvatureFloor: z.number().min(0).default(1e-7).describe("The least curvature of a row."),
    jitter: positive
      .default(1e-6)
      .describe("Added to the kernel at the stored inputs, as a share of its diagonal."),
  }),
  presets: { images: imageRate(1e-3) },
  holds: ({ coupling }) => ({ y: true, coupling: coupling === "dual" }),
  async learn(lesson, options) {
    const { heads, head, rows, monitor } = lesson;
    const architecture = heads.architectures[head];
    const size = rows.x.shape[0];
    requirePoints(architecture, Math.min(options.memoryPerTask, options.memoryBudget, size));
    const outputs = memoryOutputs(heads, lesson.memory);
    const {
      params: mean,
      noise,
      diagnostics,
    } = await fitPoint(lesson, options, (weights) => {
      const held = outputs(weights).map((f, i) => {
        const block = lesson.memory[i];
        return T.mul(
          quadraticForm(T.sub(f, block.y as Tensor), block.coupling),
          options.strength / sizeOf(block),
        );
      });
      return T.mul(total([T.mul(squaredNorm(weights), options.weightDecay), ...held]), size / 2);
    });

    const after = withNoise(lesson, noise);
    const { memory } = await remember(after, options, mean, {
      async extras(x) {
        const y = heads.apply(mean, head, x);
        if (options.coupling === "identity") return { y };
        const work = couplingAt(
          architecture,
          heads.of(mean, head),
          after.observers[head],
          rows,
          x,
          options,
        );
        return { y, coupling: T.cast(await watched(work, monitor), heads.dtype) };
      },
    });
    return { belief: { mean }, memory, noise, diagnostics };
  },
});
