// Checks a model's error bars by fitting its method again without some of the rows.
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { type ModelParts, predictOwnMixture } from "../contract/model-parts";
import { shuffleGroups } from "../data/groups";
import type { Problem } from "../likelihoods/likelihood";
import { createChunkedQuery } from "../predictive/chunks";
import type { Mixture } from "../predictive/mixture";
import { fitGroupEffects } from "./group-effects";
import { fitHeldOutNoise, type Residual } from "./held-out-noise";
import type { Safeguards } from "./safeguards";

const FOLDS = 4;

/** Further folds are not fitted once this many rows, or groups, have been held out. */
const ENOUGH_HELD_OUT = 40;

/** The least noise is sought among this many training rows. */
const NOISE_ROWS = 200;

/** The held-out noise has two parameters for each output, and must gain a nat for each (Akaike, 1974). */
const REQUIRED_GAIN = 2;

/** A model whose noise variance is this many times smaller than its folds' is not vouched for by them. */
const MAX_NOISE_RATIO = 1.5;

interface FoldScore {
  /** The positions of the held-out rows. */
  readonly rows: number[];
  /** How many groups those are, or without groups how many rows. */
  readonly independent: number;
  /** For each output. */
  readonly residuals: Residual[][];
  /** The least noise variance of each output. */
  readonly ownVariances: number[];
  /** The total of the held-out rows under the model's own predictive. */
  readonly logDensity: number;
}

const sumOver = <Item>(items: readonly Item[], measure: (item: Item) => number) =>
  items.reduce((total, item) => total + measure(item), 0);

function queryOwnMixture(model: ModelParts, x: Tensor) {
  return createChunkedQuery(x, (rows) => {
    const part = predictOwnMixture(model, rows);
    return { part, elements: 2 * part.law.mean.size };
  });
}

const computeErrors = (mixture: Mixture, y: Tensor) => T.sub(y, mixture.mean);

function measureLeastNoise(model: ModelParts, x: Tensor): number[] {
  const rows = T.slice(x, 0, Math.min(x.shape[0], NOISE_ROWS));
  const { variance, epistemicVariance } = predictOwnMixture(model, rows);
  return T.maximum(T.min(T.sub(variance, epistemicVariance), 0), 0).toArray();
}

function scoreFold(model: ModelParts, training: Problem, { x, y }: Problem) {
  const ownVariances = measureLeastNoise(model, training.x);
  const query = queryOwnMixture(model, x);
  const errors = query<number[]>(computeErrors, y);
  const variances = query<number[]>((mixture) => mixture.variance);
  const residuals = ownVariances.map((ownVariance, output) =>
    errors.map((error, row) => ({
      error: error[output],
      varyingVariance: Math.max(variances[row][output] - ownVariance, 0),
    })),
  );
  const logDensities = query<number>((mixture, targets) => mixture.logProb(targets), y);
  return { residuals, ownVariances, logDensity: sumOver(logDensities, Number) };
}

function selectRows(problem: Problem, rows: readonly number[]): Problem {
  const { x, y, groups } = problem;
  return {
    ...problem,
    x: T.gather(x, rows),
    y: T.gather(y, rows),
    groups: groups && T.gather(groups, rows),
  };
}

/** Fits the method to some of the rows. Each fold has its own number, from 0. */
export type FoldFitter = (training: Problem, fold: number) => Promise<ModelParts>;

async function scoreFolds(problem: Problem, fitFold: FoldFitter, key: Key): Promise<FoldScore[]> {
  const groups = shuffleGroups(problem.groups ?? T.arange(problem.x.shape[0]), key);
  const folds = Math.min(FOLDS, Math.ceil((FOLDS * ENOUGH_HELD_OUT) / groups.length));
  const scores = [];
  for (let fold = 0; fold < folds; fold++) {
    const heldOut = groups.filter((_, i) => i % FOLDS === fold);
    const rows = heldOut.flat();
    const training = selectRows(problem, groups.filter((_, i) => i % FOLDS !== fold).flat());
    const score = scoreFold(await fitFold(training, fold), training, selectRows(problem, rows));
    scores.push({ ...score, rows, independent: heldOut.length });
  }
  return scores;
}

function fitOutputs(model: ModelParts, problem: Problem, scores: readonly FoldScore[]) {
  const independent = sumOver(scores, (fold) => fold.independent);
  return measureLeastNoise(model, problem.x).map((ownVariance, output) => {
    const residuals = scores.flatMap((fold) => fold.residuals[output]);
    return fitHeldOutNoise(residuals, independent, ownVariance);
  });
}

/** The noise that held-out rows call for, or none if they bear out the model's own error bars. */
export async function crossValidateRows(
  model: ModelParts,
  problem: Problem,
  fitFold: FoldFitter,
  key: Key,
): Promise<Safeguards> {
  const scores = await scoreFolds(problem, fitFold, key);
  const fits = fitOutputs(model, problem, scores);
  const noise = fits.map((fit) => fit.noise);
  const gain = sumOver(fits, (fit) => fit.logDensity) - sumOver(scores, (fold) => fold.logDensity);
  const resemblesFolds = noise.every(({ ownVariance }, output) => {
    const logVariance = sumOver(scores, (fold) => Math.log(fold.ownVariances[output]));
    return MAX_NOISE_RATIO * ownVariance >= Math.exp(logVariance / scores.length);
  });
  return resemblesFolds && gain < REQUIRED_GAIN * fits.length ? {} : { noise };
}

/** The noise of a new group, from groups that were held out whole, and for one output the effects of the known ones. */
export async function crossValidateGroups(
  model: ModelParts,
  problem: Problem,
  { fitFold, key, names }: { fitFold: FoldFitter; key: Key; names: readonly string[] },
): Promise<Safeguards> {
  const scores = await scoreFolds(problem, fitFold, key);
  const noise = fitOutputs(model, problem, scores).map((fit) => fit.noise);
  if (noise.length > 1) return { noise };

  const groups = (problem.groups as Tensor).data();
  const errors = queryOwnMixture(model, problem.x)<number[]>(computeErrors, problem.y).flat();
  const heldOut = {
    errors: scores.flatMap(({ residuals }) => residuals[0].map(({ error }) => error)),
    groups: scores.flatMap(({ rows }) => rows.map((row) => groups[row])),
  };
  return { noise, groups: fitGroupEffects(names, { errors, groups }, heldOut, noise[0]) };
}
