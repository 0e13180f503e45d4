import { DataError, type FitOptions, type Method } from "@fsvi/model";
import { count, parseOptions } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { fitFields, inRound } from "./loop-options";
import { suggest } from "./suggest";

/** Options of {@link bayesianOptimization}. */
export interface OptimizationOptions extends FitOptions {
  /** The least and greatest value of each input. */
  bounds: readonly (readonly [number, number])[];
  /** Defaults to "minimize". */
  goal?: "minimize" | "maximize";
  /** How many measurements are placed at random before a model is fitted. Defaults to twice the inputs, plus one. */
  initial?: number;
}

/** A value that was measured. */
export interface Observation {
  /** Where. */
  readonly x: readonly number[];
  /** What it was. */
  readonly y: number;
}

/** A search in progress. Telling a new one the same observations takes it up again. */
export interface Search {
  /** Where to measure next. It depends only on the options and on what has been told. */
  ask(): Promise<number[]>;
  /** Adds a measurement, whether or not it was asked for. */
  tell(x: readonly number[], y: number): void;
  /** All that it has been told, in order. */
  readonly observations: readonly Observation[];
  /** The one with the best value, if there is any. */
  readonly best: Observation | undefined;
}

const schema = z.strictObject({
  bounds: z
    .array(
      z
        .tuple([z.number(), z.number()])
        .refine(([low, high]) => low < high, "expected the lower bound first"),
    )
    .min(1),
  goal: z.enum(["minimize", "maximize"]).default("minimize"),
  initial: count.optional(),
  ...fitFields,
});

const ANYWHERE = 1500;
const NEARBY = 500;

/** Points all over the box, and at many distances from the best so far. */
function candidatesIn(low: Tensor, high: Tensor, best: readonly number[], key: Key): Tensor {
  const [boxKey, stepKey, scaleKey] = T.splitKey(key, 3);
  const width = T.sub(high, low);
  const scales = T.exp(T.sub(T.mul(T.randomUniform(scaleKey, [NEARBY, 1]), -4.5), 1.5));
  const nearby = T.add(
    T.tensor(best),
    T.mul(T.mul(T.randomNormal(stepKey, [NEARBY, low.size]), scales), width),
  );
  const anywhere = T.add(low, T.mul(T.randomUniform(boxKey, [ANYWHERE, low.size]), width));
  return T.minimum(T.maximum(T.concat([anywhere, nearby]), low), high);
}

/**
 * Bayesian optimisation of a costly function over a box, as ask and tell. Each `ask` fits the method to all that has
 * been told, and gives the best of 2,000 points by {@link suggest}.
 */
export function bayesianOptimization(method: Method, options: OptimizationOptions): Search {
  const parsed = parseOptions("bayesianOptimization", schema, options);
  const { bounds, goal, seed, initial = 2 * bounds.length + 1 } = parsed;
  const [low, high] = [0, 1].map((side) => T.tensor(bounds.map((bound) => bound[side])));
  const told: Observation[] = [];
  const bestOf = () =>
    told.reduce((a, b) => ((goal === "minimize" ? b.y < a.y : b.y > a.y) ? b : a), told[0]);
  return {
    get observations() {
      return [...told];
    },
    get best() {
      return bestOf();
    },
    tell(x, y) {
      if (x?.length !== bounds.length || ![...x, y].every(Number.isFinite))
        throw new DataError(
          `tell needs ${bounds.length} finite inputs and a finite value, but got [${x}] and ${y}.`,
        );
      told.push({ x: [...x], y });
    },
    async ask() {
      const round = told.length;
      const key = T.foldIn(T.randomKey(seed), told.length);
      if (round < initial)
        return T.add(low, T.mul(T.randomUniform(key, low.shape), T.sub(high, low))).toArray<
          number[]
        >();
      const candidates = candidatesIn(low, high, bestOf().x, key);
      const posterior = await method.fit(
        { x: told.map(({ x }) => x), y: told.map(({ y }) => y) },
        inRound(parsed, round),
      );
      const [{ row }] = suggest(posterior, candidates, { goal, count: 1, seed: seed + round });
      return T.gather(candidates, [row]).toArray<number[][]>()[0];
    },
  };
}
