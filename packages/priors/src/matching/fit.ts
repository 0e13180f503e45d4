import {
  adam,
  type Architecture,
  constantRate,
  type FitContext,
  type OptimizerState,
  type Problem,
  type WeightPrior,
  type Weights,
} from "@fsvi/model";
import { count, positive } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { contextSchema, mixedContext } from "../context/mixed";
import { boxContext, dataContext } from "../context/samplers";
import { priorSchema } from "../functions/schema";
import { Layout } from "../weights/layout";
import { criticOf } from "./critic";
import { families } from "./families";

export const matchingSchema = z.strictObject({
  target: priorSchema.prefault("hierarchical-gp"),
  family: z.enum(["gaussian", "hierarchical", "flow"]).default("gaussian"),
  context: contextSchema.optional(),
  contextPoints: count.min(2).max(1000).default(50),
  functions: count.max(4096).default(128),
  steps: count.default(60),
  learningRate: positive.default(0.05),
  criticSteps: count.default(50),
  criticHidden: z.array(count).default([100, 100]),
});

/** A weight prior that was matched to a prior on functions. */
export interface MatchedPrior extends WeightPrior {
  /** The critic's estimate of the distance at each step. It is not saved. */
  readonly distanceTrace: readonly number[];
}

/** The result is the mean over this share of the steps, at the end. */
const AVERAGED = 0.3;

const usualContext = ({ inputShape }: Problem) =>
  inputShape.length > 1
    ? dataContext()
    : mixedContext({ samplers: [dataContext(), boxContext({ margin: 0 })], weights: [7, 3] });

export async function matchPrior(
  problem: Problem,
  architecture: Architecture,
  options: z.output<typeof matchingSchema>,
  { key, monitor }: FitContext,
): Promise<MatchedPrior> {
  const { steps, functions, contextPoints } = options;
  const [targetKey, familyKey, stepKeys] = T.splitKey(key, 3);
  const drawPoints = (options.context ?? usualContext(problem)).bind(problem);
  const target = await options.target.fit(problem, { key: targetKey, monitor, architecture });
  const family = families[options.family](new Layout(architecture, "inputs"), familyKey);
  const critic = criticOf(contextPoints, options.criticHidden);
  // Without momentum, Adam is RMSprop.
  const optimizer = adam({
    learningRate: options.learningRate,
    beta1: 0,
    schedule: constantRate(),
  });

  const networks = (params: unknown, x: Tensor, source: Key) =>
    T.vmap((k: Key) => architecture.applyToBatch(family.law(params).sample(k), x).output)(
      T.splitKeys(source, functions),
    );
  const draw = T.jit((params: unknown, source: Key) => {
    const [pointKey, ownKey, ...targetKeys] = T.splitKey(source, 4);
    const x = drawPoints(pointKey, contextPoints);
    const [wanted, fresh] = targetKeys.map((k) => target.sample(x, functions, k));
    return { x, own: networks(params, x, ownKey), wanted, fresh };
  });
  // The critic has seen its own draws, and would overstate the distance on them.
  const descend = T.jit(
    (state: OptimizerState<unknown>, judge: Weights, x: Tensor, fresh: Tensor, source: Key) => {
      const [distance, gradients] = T.valueAndGrad((params: unknown) =>
        critic.gap(judge, fresh, networks(params, x, source)),
      )(state.params);
      return { next: optimizer.update(state, gradients), distance };
    },
  );

  let state = optimizer.init(family.start);
  let average = family.start;
  const distanceTrace: number[] = [];
  const firstAveraged = Math.floor(steps * (1 - AVERAGED));
  for (let step = 0; step < steps; step++) {
    await monitor.report({ phase: "matching the prior", step, steps, loss: distanceTrace.at(-1) });
    const [drawKey, initKey, criticKey, descentKey] = T.splitKey(T.foldIn(stepKeys, step), 4);
    const { x, own, wanted, fresh } = draw(state.params, drawKey);
    // An input of the critic stands for another point at each step, so it starts afresh.
    const judge = critic.trained(critic.init(initKey), wanted, own, options.criticSteps, criticKey);
    const { next, distance } = descend(state, judge, x, fresh, descentKey);
    if (!Number.isFinite(distance.item()))
      throw new T.NumericalError(
        `Prior matching diverged at step ${step + 1}. Lower its learningRate, and keep standardize on.`,
      );
    distanceTrace.push(distance.item());
    state = next;
    const share = T.scalar(1 / Math.max(step - firstAveraged + 1, 1));
    average = T.treeMap(
      (old, now) => T.add(old, T.mul(T.sub(now, old), share)),
      average,
      state.params,
    );
  }
  return { ...family.prior(average), distanceTrace };
}
