import { total } from "@fsvi/laplace/internal";
import type { MeanField } from "@fsvi/model";
import { count, positive } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { defineLearner } from "../core/define";
import { gradientOptions, imageRate, memoryOptions, samplingOptions } from "../core/options";
import { type Lesson, withNoise } from "../core/rule";
import { fieldOf, fitField } from "../fitting/task";
import { byHead, type Group, sizeOf } from "../memory/blocks";
import { remember } from "../memory/selection";
import {
  klOptions,
  type Moments,
  momentsAt,
  momentsKl,
  pointwiseKl,
  priorAt,
} from "../objectives/sequential-kl";

const schema = z.strictObject({
  ...gradientOptions,
  ...memoryOptions(),
  ...samplingOptions,
  ...klOptions,
  detachJacobian: z
    .boolean()
    .default(true)
    .describe(
      "Lets no gradient pass through the Jacobian. On few rows that gradient makes the network steep, to raise its variance.",
    ),
  contextPoints: count
    .default(40)
    .describe(
      "n: at each step, from the box on the first task, and then from each task's memory. With no memory, the task's own inputs stand in.",
    ),
  boxPoints: z
    .int()
    .min(0)
    .default(0)
    .describe("More from the box on later tasks, which keep the doubt away from the data."),
  box: z
    .tuple([z.number(), z.number()])
    .refine(([low, high]) => low < high, "the first bound must be below the second")
    .optional()
    .describe(
      "The bounds of every input, after any standardising. By default those of the task's rows.",
    ),
  priorVariance: positive
    .optional()
    .describe(
      "s₀, of the function at each point before the first task: by default 1 for standardised numbers, and 10 for logits.",
    ),
  klScale: z
    .enum(["data", "context"])
    .default("data")
    .describe(
      "Counts the divergence once for the task, as Bayes' rule does, but no more points than the task has rows; or its mean over the points once for each row, as the authors' code does.",
    ),
  klWeight: positive.default(1).describe("Multiplies the divergence."),
});

type Options = z.output<typeof schema>;

/** Points of one head, drawn afresh at each step, with the earlier function there. */
interface Context {
  readonly head: number;
  readonly size: number;
  draw(key: Key): { x: Tensor; prior: Moments };
}

function priorOfHead(lesson: Lesson, options: Options, head: number, x: Tensor): Moments {
  const { heads, pastRows, observers } = lesson;
  const { priorVariance = observers[head].likelihood.task === "regression" ? 1 : 10 } = options;
  const prior = pastRows[head] > 0 ? heads.fieldOf(fieldOf(lesson), head) : priorVariance;
  return priorAt(heads.architectures[head], prior, x, options);
}

function drawnContext(
  lesson: Lesson,
  options: Options,
  head: number,
  size: number,
  points: (key: Key) => Tensor,
): Context {
  return {
    head,
    size,
    draw(key) {
      const x = points(key);
      return { x, prior: priorOfHead(lesson, options, head, x) };
    },
  };
}

function boxContext(lesson: Lesson, options: Options, size: number): Context {
  const { x } = lesson.rows;
  // Images share one range, since a pixel at the edge never varies.
  const axes = x.rank > 2 ? undefined : 0;
  const [low, high] = options.box ?? [T.min(x, axes), T.max(x, axes)];
  return drawnContext(lesson, options, lesson.head, size, (key) => {
    const share = T.randomUniform(key, x.shape.with(0, size), lesson.heads.dtype);
    return T.add(T.mul(T.sub(1, share), low), T.mul(share, high));
  });
}

/** A run of rows from each block, starting anywhere and wrapping around: each is as likely, and none comes twice. */
function memoryContext(lesson: Lesson, options: Options, { head, blocks, x }: Group): Context {
  const sizes = blocks.map((block) => Math.min(sizeOf(block), options.contextPoints));
  const size = sizes.reduce((a, b) => a + b);
  const rowsAt = (key: Key) => {
    let start = 0;
    const runs = blocks.map((block, i) => {
      const rows = sizeOf(block);
      const run = T.add(T.arange(sizes[i], "int32"), T.randomInt(T.foldIn(key, i), rows, []));
      return T.add(T.where(T.less(run, rows), run, T.sub(run, rows)), (start += rows) - rows);
    });
    return T.concat(runs);
  };
  const isWhole = size === x.shape[0];
  if (!isWhole && options.covariance === "full")
    return drawnContext(lesson, options, head, size, (key) => T.gather(x, rowsAt(key)));
  const all = { x, prior: T.jit(() => priorOfHead(lesson, options, head, x))() };
  return {
    head,
    size,
    draw(key) {
      const rows = rowsAt(key);
      return isWhole ? all : T.treeMap((leaf) => T.gather(leaf, rows), all);
    },
  };
}

function contextsOf(lesson: Lesson, options: Options): Context[] {
  const { rows, pastRows } = lesson;
  const { contextPoints, boxPoints } = options;
  if (!pastRows.some(Boolean)) return [boxContext(lesson, options, contextPoints)];
  const own = (key: Key) => T.gather(rows.x, T.randomInt(key, rows.x.shape[0], [contextPoints]));
  const past =
    options.memoryPerTask > 0
      ? byHead(lesson.memory).map((group) => memoryContext(lesson, options, group))
      : pastRows.flatMap((seen, head) =>
          seen > 0 ? [drawnContext(lesson, options, head, contextPoints, own)] : [],
        );
  return boxPoints > 0 ? [...past, boxContext(lesson, options, boxPoints)] : past;
}

/**
 * Sequential function-space variational inference (Rudner et al., 2022). The last posterior, seen as a distribution of the
 * function at M context points, is the next prior, so weights may move freely while old predictions stay. It minimises
 *
 * ```math
 * -\sum_{i \in D_t} \mathbb{E}_q \log p(y_i \mid f(x_i; w)) + \lambda \operatorname{KL}\big(q(f) \,\|\, q_{t-1}(f)\big)
 * ```
 *
 * with the divergence of {@link sequentialKl}, and λ = min(1, N / M) or N / M. It stores no labels, and predicts with draws of the
 * network. A step costs about three plain ones, and a backward pass over the context points for each output.
 */
export const sFsvi = defineLearner({
  name: "s-fsvi",
  summary: "Takes the last posterior over functions as the next prior",
  schema,
  presets: {
    images: {
      ...imageRate(1e-3),
      priorVariance: 1,
      detachJacobian: false,
      klScale: "context",
      predictiveSamples: 10,
    },
  },
  holds: ({ initialVariance }) => ({ initialVariance }),
  async learn(lesson, options) {
    const { heads, head } = lesson;
    const contexts = contextsOf(lesson, options);
    const points = contexts.reduce((sum, { size }) => sum + size, 0);
    const perPoint = lesson.rows.x.shape[0] / points;
    // Independent points overstate the divergence, and must not outweigh a task with fewer rows than they are.
    const weight =
      options.klWeight * (options.klScale === "context" ? perPoint : Math.min(perPoint, 1));
    const at = (q: MeanField, own: number, x: Tensor, settings = options) =>
      momentsAt(heads.architectures[own], heads.fieldOf(q, own), x, settings);
    const {
      params: belief,
      noise,
      diagnostics,
    } = await fitField(lesson, options, (q, key) => {
      const terms = contexts.map((context, i) => {
        const { x, prior } = context.draw(T.foldIn(key, i));
        return momentsKl(at(q, context.head, x), prior, options);
      });
      return T.mul(total(terms), weight);
    });

    const pointwise = { ...options, covariance: "diagonal" as const };
    const { memory } = await remember(withNoise(lesson, noise), options, belief.mean, {
      divergence: (x) =>
        pointwiseKl(
          at(belief, head, x, pointwise),
          priorOfHead(lesson, pointwise, head, x),
          pointwise,
        ),
    });
    return { belief, memory, noise, diagnostics };
  },
});
