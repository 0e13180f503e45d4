// What one way of learning has to supply, and what it is given.
import type { Observer, Rows } from "@fsvi/laplace/internal";
import type { Diagnostics, FitContext, LikelihoodParams, Presets, Weights } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { z } from "zod";
import type { StructureName } from "../curvature/structures";
import { filled, type Growth, type Heads } from "./heads";
import { structures } from "../curvature/structures";
import type { Belief, Block } from "./state";

/** One task, with the belief and the memory already grown to its outputs. */
export interface Lesson extends FitContext {
  readonly heads: Heads;
  readonly head: number;
  /** In the network's dtype. */
  readonly rows: Rows;
  /** For each head, with its noise so far in the network's dtype. */
  readonly observers: readonly Observer[];
  /** How many rows each head has learned from. */
  readonly pastRows: readonly number[];
  readonly belief: Belief;
  readonly memory: readonly Block[];
  /** The layers that no task has trained. */
  readonly untrained: readonly string[];
}

export interface Learned {
  readonly belief: Belief;
  readonly memory?: readonly Block[];
  /** Of the lesson's head. */
  readonly noise: LikelihoodParams;
  readonly diagnostics: Diagnostics;
}

/** The parts that a rule keeps, from which its state is made, grown, read from a file and predicted with. */
export interface Holdings {
  /** The starting variance of each weight, if it has variances. */
  readonly initialVariance?: number;
  readonly curvature?: {
    readonly structure: StructureName;
    readonly precision: number;
    readonly predicts: boolean;
  };
  readonly finished?: boolean;
  readonly y?: boolean;
  readonly coupling?: boolean;
}

export interface Rule<Schema extends z.ZodObject = z.ZodObject> {
  readonly name: string;
  readonly summary: string;
  readonly schema: Schema;
  readonly presets: Presets<z.input<Schema>>;
  holds(options: z.output<Schema>): Holdings;
  learn(lesson: Lesson, options: z.output<Schema>): Promise<Learned>;
}

export function blankBelief(
  heads: Heads,
  { initialVariance, curvature }: Holdings,
  key: T.Key,
): Belief {
  const mean = heads.init(key);
  return {
    mean,
    ...(initialVariance && { logVariance: filled(mean, Math.log(initialVariance)) }),
    ...(curvature && {
      curvature: structures[curvature.structure].blank(heads),
      precision: T.scalar(curvature.precision),
    }),
  };
}

export function grownBelief(
  heads: Heads,
  { curvature }: Holdings,
  old: Belief,
  blank: Belief,
  growth: Growth,
): Belief {
  const carried = (values: Weights, fresh?: Weights) =>
    heads.carried(values, fresh as Weights, growth);
  return {
    mean: carried(old.mean, blank.mean),
    ...(old.logVariance && { logVariance: carried(old.logVariance, blank.logVariance) }),
    ...(curvature && {
      curvature: structures[curvature.structure].carried(
        heads,
        old.curvature,
        blank.curvature,
        growth,
        old.mean,
      ),
      precision: old.precision,
    }),
  };
}

/** `values`, with `value` throughout the layers that no task has trained. */
export function priorOf({ untrained }: Lesson, values: Weights, value: number): Weights {
  const fresh = filled(Object.fromEntries(untrained.map((name) => [name, values[name]])), value);
  return { ...values, ...fresh };
}

/** Where earlier tasks left the weights, and 0 for those that they did not train. */
export const anchorOf = (lesson: Lesson): Weights => priorOf(lesson, lesson.belief.mean, 0);

/** The lesson once its head has a new noise. */
export const withNoise = (lesson: Lesson, noise: LikelihoodParams): Lesson => ({
  ...lesson,
  observers: lesson.observers.with(lesson.head, { ...lesson.observers[lesson.head], noise }),
});
