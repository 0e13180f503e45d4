import { DataError, type FitOptions, type Method } from "@fsvi/model";
import { parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { deriveFitOptions, fitOptionFields } from "./loop-options";
import { suggest } from "./suggest";

/** Options of {@link bayesianOptimization}. */
export interface OptimizationOptions extends FitOptions {
  /** The lower and upper bound of each input. It has no default. */
  bounds: readonly (readonly [number, number])[];
  /** Whether to look for the lowest or the highest value. Defaults to "minimize". */
  goal?: "minimize" | "maximize";
  /** How many measurements are placed at random before a model is fitted. Defaults to twice the number of inputs, plus one. */
  initial?: number;
}

/** A value that was measured. */
export interface Observation {
  /** The inputs at which it was measured. */
  readonly x: readonly number[];
  /** The measured value. */
  readonly y: number;
}

/** A search in progress. To resume it, tell a new search the same observations. */
export interface Search {
  /** Where to measure next. It depends only on the options and on what has been told. */
  ask(): Promise<number[]>;
  /** Adds a measurement, whether or not it was asked for. */
  tell(x: readonly number[], y: number): void;
  /** The observations that it has been told, in order. */
  readonly observations: readonly Observation[];
  /** The observation with the best value, if there is any. */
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
  initial: z.int().positive().optional(),
  ...fitOptionFields,
});

const GLOBAL_CANDIDATES = 1500;
const LOCAL_CANDIDATES = 500;

/** The bounds of the search, as two vectors. */
interface Box {
  readonly low: Tensor;
  readonly high: Tensor;
}

/** Uniform points in a box. The last axis of `shape` is the inputs. */
function sampleBox({ low, high }: Box, shape: readonly number[], key: Key): Tensor {
  return T.add(low, T.mul(T.randomUniform(key, shape), T.sub(high, low)));
}

/** Points all over the box, and Gaussian steps of many sizes from the best point so far. */
function sampleCandidates(box: Box, best: readonly number[], key: Key): Tensor {
  const { low, high } = box;
  const [boxKey, stepKey, scaleKey] = T.splitKey(key, 3);
  const globalPoints = sampleBox(box, [GLOBAL_CANDIDATES, low.size], boxKey);

  // As fractions of the box's width, the steps' standard deviations are log-uniform from exp(−6) to exp(−1.5).
  const logScales = T.sub(T.mul(T.randomUniform(scaleKey, [LOCAL_CANDIDATES, 1]), -4.5), 1.5);
  const steps = T.mul(T.randomNormal(stepKey, [LOCAL_CANDIDATES, low.size]), T.exp(logScales));
  const localPoints = T.add(T.tensor(best), T.mul(steps, T.sub(high, low)));
  return T.minimum(T.maximum(T.concat([globalPoints, localPoints]), low), high);
}

/**
 * Bayesian optimisation of a costly function over a box, by ask and tell. Each `ask` fits the method to all the
 * observations, and gives the best of 2,000 random candidates by the max-value entropy search of {@link suggest}.
 */
export function bayesianOptimization(method: Method, options: OptimizationOptions): Search {
  const settings = parseOptions("bayesianOptimization", schema, options);
  const { bounds, goal, seed, initial = 2 * bounds.length + 1 } = settings;
  const box = {
    low: T.tensor(bounds.map(([low]) => low)),
    high: T.tensor(bounds.map(([, high]) => high)),
  };
  const observations: Observation[] = [];
  const isBetter = (a: Observation, b: Observation) =>
    goal === "minimize" ? a.y < b.y : a.y > b.y;
  const findBest = () =>
    observations.reduce((best, next) => (isBetter(next, best) ? next : best), observations[0]);
  return {
    get observations() {
      return [...observations];
    },
    get best() {
      return findBest();
    },
    tell(x, y) {
      if (x?.length !== bounds.length || ![...x, y].every(Number.isFinite))
        throw new DataError(
          `tell needs ${bounds.length} finite inputs and a finite value, but got [${x}] and ${y}.`,
        );
      observations.push({ x: [...x], y });
    },
    async ask() {
      const round = observations.length;
      const key = T.foldIn(T.randomKey(seed), round);
      if (round < initial) return sampleBox(box, [bounds.length], key).toArray<number[]>();

      const candidates = sampleCandidates(box, findBest().x, key);
      const data = { x: observations.map(({ x }) => x), y: observations.map(({ y }) => y) };
      const posterior = await method.fit(data, deriveFitOptions(settings, round));
      const [{ row }] = suggest(posterior, candidates, { goal, count: 1, seed: seed + round });
      return T.gather(candidates, [row]).toArray<number[][]>()[0];
    },
  };
}
