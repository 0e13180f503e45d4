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
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { contextSchema, mixedContext } from "../context/mixed";
import { boxContext, dataContext } from "../context/samplers";
import { priorSchema } from "../functions/schema";
import { Layout } from "../weights/layout";
import { createCritic } from "./critic";
import { families } from "./families";

export const matchingSchema = z.strictObject({
  target: priorSchema.prefault("hierarchical-gp").describe("The prior on functions to match."),
  family: z
    .enum(["gaussian", "hierarchical", "flow"])
    .default("gaussian")
    .describe(
      "What is learned for each weight matrix and bias: a variance, its inverse-gamma distribution, or a variance and planar maps.",
    ),
  context: contextSchema
    .optional()
    .describe(
      "Where the functions are compared. Defaults to 70% training inputs and 30% of their box; for images, the inputs alone.",
    ),
  contextPoints: z
    .int()
    .positive()
    .min(2)
    .max(1000)
    .default(50)
    .describe("Context points at each step."),
  functions: z
    .int()
    .positive()
    .max(4096)
    .default(128)
    .describe("Functions drawn from each side at each step."),
  steps: z.int().positive().default(60).describe("Steps on the weight prior."),
  learningRate: z.number().positive().default(0.05).describe("Of RMSprop, on the weight prior."),
  criticSteps: z
    .int()
    .positive()
    .default(50)
    .describe("The most steps on the critic, at each of those."),
  criticHidden: z
    .array(z.int().positive())
    .default([100, 100])
    .describe("The widths of the critic."),
});

/** A weight prior that was matched to a prior on functions. */
export interface MatchedPrior extends WeightPrior {
  /** The critic's estimate of the distance at each step. It is not saved. */
  readonly distanceTrace: readonly number[];
}

/** The result is the mean over this share of the steps, at the end. */
const AVERAGED_SHARE = 0.3;

const chooseDefaultContext = ({ inputShape }: Problem) =>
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
  const drawPoints = (options.context ?? chooseDefaultContext(problem)).bind(problem);
  const target = await options.target.fit(problem, { key: targetKey, monitor, architecture });
  const family = families[options.family](new Layout(architecture, "inputs"), familyKey);
  const critic = createCritic(contextPoints, options.criticHidden);
  // Without momentum, Adam is RMSprop.
  const optimizer = adam({
    learningRate: options.learningRate,
    beta1: 0,
    schedule: constantRate(),
  });

  const drawNetworkFunctions = (params: unknown, x: Tensor, sourceKey: Key) =>
    T.vmap(
      (drawKey: Key) =>
        architecture.applyToBatch(family.createDistribution(params).sample(drawKey), x).output,
    )(T.splitKeys(sourceKey, functions));
  const draw = T.jit((params: unknown, sourceKey: Key) => {
    const [pointKey, networkKey, ...targetKeys] = T.splitKey(sourceKey, 4);
    const x = drawPoints(pointKey, contextPoints);
    const [targetDraws, freshTargetDraws] = targetKeys.map((drawKey) =>
      target.sample(x, functions, drawKey),
    );
    return {
      x,
      networkDraws: drawNetworkFunctions(params, x, networkKey),
      targetDraws,
      freshTargetDraws,
    };
  });
  // The critic would overstate the distance on the draws that it was trained on, so fresh ones are used.
  const descend = T.jit(
    (
      state: OptimizerState<unknown>,
      criticWeights: Weights,
      x: Tensor,
      freshTargetDraws: Tensor,
      sourceKey: Key,
    ) => {
      const [distance, gradients] = T.valueAndGrad((params: unknown) =>
        critic.gap(criticWeights, freshTargetDraws, drawNetworkFunctions(params, x, sourceKey)),
      )(state.params);
      return { next: optimizer.update(state, gradients), distance };
    },
  );

  let state = optimizer.init(family.start);
  let average = family.start;
  const distanceTrace: number[] = [];
  const firstAveraged = Math.floor(steps * (1 - AVERAGED_SHARE));
  for (let step = 0; step < steps; step++) {
    await monitor.report({ phase: "matching the prior", step, steps, loss: distanceTrace.at(-1) });
    const [drawKey, initKey, criticKey, descentKey] = T.splitKey(T.foldIn(stepKeys, step), 4);
    const { x, networkDraws, targetDraws, freshTargetDraws } = draw(state.params, drawKey);
    // The context points change at each step, and with them the meaning of the critic's inputs, so it starts afresh.
    const criticWeights = critic.train(
      critic.init(initKey),
      targetDraws,
      networkDraws,
      options.criticSteps,
      criticKey,
    );
    const { next, distance } = descend(state, criticWeights, x, freshTargetDraws, descentKey);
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
  return { ...family.createPrior(average), distanceTrace };
}
