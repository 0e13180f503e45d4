import { requireEntries, total } from "@fsvi/laplace/internal";
import { logLikelihood, type Weights } from "@fsvi/model";
import { positive } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import { defineLearner } from "../core/define";
import {
  gradientOptions,
  type GradientOptions,
  imageRate,
  memoryOptions,
  precisionOption,
} from "../core/options";
import type { Lesson } from "../core/rule";
import { fitPoint, squaredNorm, type Taught } from "../fitting/task";
import { byHead, labelsOf, sizeOf, storedRows } from "../memory/blocks";
import { remember } from "../memory/selection";

const plainOptions = { ...gradientOptions, priorPrecision: precisionOption(0.1) };
const presets = { images: imageRate(1e-3) };

/** Trains with a batch of each head's memory at every step. A block counts as all the rows of its task. */
function rehearse(
  lesson: Lesson,
  options: GradientOptions & { priorPrecision: number; replayWeight?: number },
): Promise<Taught<Weights>> {
  const { heads, observers } = lesson;
  const { batchSize, priorPrecision, replayWeight = 1 } = options;
  const terms = byHead(lesson.memory).map((group) => {
    const counts = group.blocks.map((block) =>
      T.full([sizeOf(block)], (replayWeight * block.taskRows) / sizeOf(block), heads.dtype),
    );
    const all = { x: group.x, y: labelsOf(group), counts: T.concat(counts) };
    const rows = group.x.shape[0];
    const { likelihood, noise } = observers[group.head];
    return (weights: Weights, key: T.Key) => {
      const drawn = T.randomInt(T.foldIn(key, group.head), rows, [batchSize]);
      const some = rows > batchSize ? T.treeMap((leaf) => T.gather(leaf, drawn), all) : all;
      const fits = logLikelihood(
        likelihood,
        noise,
        heads.apply(weights, group.head, some.x),
        some.y,
      );
      return T.mul(T.cast(T.matmul(fits, some.counts), "float64"), -rows / fits.size);
    };
  });
  return fitPoint(lesson, options, (weights, key) =>
    total([
      T.mul(squaredNorm(weights), priorPrecision / 2),
      ...terms.map((term) => term(weights, key)),
    ]),
  );
}

/** Trains on each task in turn, and does nothing against forgetting. It is the floor for the other learners. */
export const finetune = defineLearner({
  name: "finetune",
  summary: "Trains on each task in turn, and forgets",
  schema: z.strictObject(plainOptions),
  presets,
  holds: () => ({}),
  async learn(lesson, options) {
    const { params: mean, ...rest } = await rehearse(lesson, options);
    return { belief: { mean }, ...rest };
  },
});

/**
 * Keeps some labelled rows of each task, and trains on them again with every later one. With Nₛ rows in task s and the
 * memory Mₛ it minimises an estimate of the loss on all the data,
 *
 * ```math
 * \sum_{i \in D_t} \ell_i + \sum_{s < t} \frac{N_s}{|M_s|} \sum_{i \in M_s} \ell_i + \frac{\delta}{2} \|w\|^2.
 * ```
 *
 * A step costs one more batch for each head.
 */
export const replay = defineLearner({
  name: "replay",
  summary: "Trains again on a few stored rows of each task",
  schema: z.strictObject({
    ...plainOptions,
    ...memoryOptions(),
    replayWeight: positive
      .default(1)
      .describe(
        "Multiplies the loss on the memory, which at 1 counts as all the rows that it stands for.",
      ),
  }),
  presets,
  holds: () => ({ y: true }),
  async learn(lesson, options) {
    const { params: mean, ...rest } = await rehearse(lesson, options);
    const { memory } = await remember(lesson, options, mean, { extras: (_, y) => ({ y }) });
    return { belief: { mean }, memory, ...rest };
  },
});

/** {@link replay} that keeps every row, and so trains on all tasks at once. It is the ceiling for the other learners. */
export const joint = defineLearner({
  name: "joint",
  summary: "Keeps every row, and trains on all tasks at once",
  schema: z.strictObject(plainOptions),
  presets,
  holds: () => ({ y: true }),
  async learn(lesson, options) {
    const { head, rows } = lesson;
    const memory = [...lesson.memory, { head, taskRows: rows.x.shape[0], ...rows }];
    requireEntries(
      "The rows that joint keeps",
      (storedRows(memory) * rows.x.size) / rows.x.shape[0],
      "Use replay.",
    );
    const { params: mean, ...rest } = await rehearse(lesson, options);
    return { belief: { mean }, memory, ...rest };
  },
});
