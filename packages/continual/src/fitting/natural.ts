// Natural-gradient steps on a mean and a diagonal precision.
import type { LikelihoodParams, Optimizer, OptimizerState, Weights } from "@fsvi/model";
import {
  component,
  expectedNll,
  normalsLike,
  positive,
  scheduleSchema,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { gradientsAt } from "@fsvi/vi/internal";
import { z } from "zod";
import type { CommonOptions } from "../core/options";
import type { Lesson } from "../core/rule";
import { pastNoise, type Taught, trainOn } from "./task";

export const naturalOptions = {
  learningRate: positive.default(0.03).describe("α, of a natural-gradient step."),
  schedule: scheduleSchema.prefault("cosine").describe("How α falls."),
  momentum: z
    .number()
    .min(0)
    .lt(1)
    .default(0.9)
    .describe("The weight of the past in the running gradient."),
  curvatureRate: positive
    .max(1)
    .default(0.005)
    .describe("The weight of each new batch in the running precision."),
  curvature: z
    .enum(["empirical-fisher", "gauss-newton"])
    .default("empirical-fisher")
    .describe(
      "Squared gradients of each row; or the exact diagonal, at a backward pass for each output.",
    ),
  initialPrecision: positive
    .default(1e4)
    .describe(
      "The least that each weight starts a task with. It keeps the first steps and draws small.",
    ),
  damping: z
    .number()
    .min(0)
    .default(0.01)
    .describe(
      "γ, which is added to the curvature of a row in each step, and not in the posterior.",
    ),
};

type Options = z.output<z.ZodObject<typeof naturalOptions>> & CommonOptions;

export interface Natural {
  readonly mean: Weights;
  readonly precision: Weights;
}

/** As a direction: the objective's gradient, and the precision that the batch implies. */
type Params = Natural & { readonly noise: LikelihoodParams };

/** The curvature lags behind, and lacks that of a penalty on functions, so no number may move by more than the rate. */
const bounded = (step: Tensor) => T.minimum(T.maximum(step, -1), 1);

function optimizerOf(options: Options, rows: number): Optimizer {
  const toward = (share: number) => (old: Tensor, now: Tensor) =>
    T.add(old, T.mul(T.sub(now, old), share));
  const moving = ({ mean, noise }: Params) => ({ mean, noise });
  function update(
    { params, moments: [old], step }: OptimizerState<Params>,
    now: Params,
    steps: number,
  ) {
    const rate = T.mul(options.schedule.factor(T.div(step, steps)), options.learningRate);
    const moved = (at: Tensor, by: Tensor) => T.sub(at, T.mul(by, T.cast(rate, by.dtype)));
    const precision = T.treeMap(toward(options.curvatureRate), params.precision, now.precision);
    const gradient = T.treeMap(toward(1 - options.momentum), moving(old), moving(now));
    const mean = T.treeMap(
      (at, g, own) => moved(at, bounded(T.div(g, T.add(own, rows * options.damping)))),
      params.mean,
      gradient.mean,
      precision,
    );
    return {
      params: { mean, precision, noise: T.treeMap(moved, params.noise, gradient.noise) },
      moments: [gradient],
      step: T.add(step, 1),
    };
  }
  const init = (params: Params) => ({
    params,
    moments: [T.treeMap(T.zerosLike, moving(params))],
    step: T.scalar(0),
  });
  return { ...component("optimizer", "natural", {}), init, update } as unknown as Optimizer;
}

/**
 * λ ← (1 − β) λ + β (N h + λ₀), and μ ← μ − α (N g + ∇ penalty) / λ, where g and h are the batch's means of each
 * row's gradient and its square, over `samples` draws of the weights or at their mean.
 */
export async function fitNatural(
  lesson: Lesson,
  options: Options,
  {
    start,
    prior,
    penalty,
    samples,
  }: { start: Weights; prior: Weights; penalty(mean: Weights): Tensor; samples: number },
): Promise<Taught<Natural>> {
  const { heads, head, pastRows } = lesson;
  const architecture = heads.architectures[head];
  const rows = lesson.rows.x.shape[0];
  const { likelihood, noise } = lesson.observers[head];
  const overDraws = <Tree>(
    { mean, precision }: Params,
    key: Key,
    f: (weights: Weights) => Tree,
  ): Tree => {
    const center = heads.of(mean, head);
    const own = heads.of(precision, head);
    if (samples === 0) return f(center);
    const at = (k: Key) =>
      f(T.treeMap((m, e, p) => T.add(m, T.div(e, T.sqrt(p))), center, normalsLike(center, k), own));
    return T.treeMap((all) => T.mean(all, 0), T.vmap(at)(T.splitKeys(key, samples)));
  };
  const raised = T.treeMap(
    (own) => T.maximum(own, options.initialPrecision),
    heads.of(prior, head),
  );

  const { params, diagnostics } = await trainOn<Params, undefined>(
    lesson,
    { ...options, optimizer: optimizerOf(options, rows) },
    {
      params: { mean: start, precision: heads.with(prior, head, raised), noise },
      loss: (current, batch, key) =>
        overDraws(current, key, (weights) =>
          expectedNll(likelihood, current.noise, architecture.apply(weights, batch.x), batch),
        ),
      direction(current, batch, key) {
        const own = overDraws(current, key, (weights) =>
          gradientsAt(
            { architecture, likelihood },
            weights,
            current.noise,
            batch,
            options.curvature,
          ),
        );
        const summed = (base: Weights, ofRow: Weights) =>
          heads.with(
            base,
            head,
            T.treeMap((b, value) => T.add(b, T.mul(value, rows)), heads.of(base, head), ofRow),
          );
        const ofPast = T.grad((at: LikelihoodParams) => pastNoise(lesson, at));
        // The noise has a curvature near 1 for each row.
        const ofNoise = current.noise.logNoise
          ? T.treeMap(
              (g, past) => bounded(T.div(T.add(T.mul(g, rows), past), rows + pastRows[head])),
              own.noise,
              ofPast(current.noise),
            )
          : {};
        return {
          mean: summed(T.grad(penalty)(current.mean), own.mean),
          precision: summed(prior, own.curvature),
          noise: ofNoise,
        };
      },
    },
  );
  return {
    params: { mean: params.mean, precision: params.precision },
    noise: params.noise,
    diagnostics,
  };
}
