// Turns what a method found into the posterior that users hold.
import {
  add,
  cast,
  exp,
  expandDims,
  gather,
  jit,
  maximum,
  mean,
  moveAxis,
  randomKey,
  type Tensor,
  treeMap,
} from "@fsvi/tensor-core";
import { z } from "zod";
import {
  type Data,
  type Labels,
  type RegressionData,
  toLabels,
  toMatrix,
  toOneHot,
} from "../data/data";
import { type Inputs, toInputs } from "../data/inputs";
import { requireCounts, type Units } from "../data/problem";
import { restored, standardized } from "../data/scaling";
import { normalLaw } from "../likelihoods/gaussian";
import {
  additiveNoise,
  type ClassLikelihood,
  type Likelihood,
  type LikelihoodParams,
  type RegressionLikelihood,
  tempered,
} from "../likelihoods/likelihood";
import { count, parseOptions } from "../options/parse";
import { inChunks, requireNumbers } from "../predictive/chunks";
import { classPredictive } from "../predictive/classes";
import { Mixture } from "../predictive/mixture";
import { type Outputs, perRow, regressionPredictive } from "../predictive/regression";
import type { Representation } from "../representations/representation";
import type {
  ClassPosterior,
  Diagnostics,
  Posterior,
  RegressionPosterior,
  SampleOptions,
} from "./posterior";

/** What a method's `fit` finds. */
export interface Fitted<Details extends object = object> {
  /** The distribution over latent functions. */
  readonly representation: Representation<Details>;
  /** The likelihood's parameters, with one more axis in front if the components of a mixture differ in them. */
  readonly likelihoodParams: LikelihoodParams;
  /** The likelihood that they belong to, if not the problem's. */
  readonly likelihood?: Likelihood;
  /** How the fit went. */
  readonly diagnostics: Diagnostics;
}

/** All that prediction needs, and so all that is saved. */
export interface Model extends Required<Fitted> {
  readonly method: string;
  readonly units: Units;
}

// Registered, so that the ESM and CommonJS builds can save each other's posteriors.
const MODEL = Symbol.for("fsvi.model");

export const modelOf = (posterior: unknown): Model | undefined =>
  (posterior as { [MODEL]?: Model } | undefined)?.[MODEL];

export function posteriorOf(model: Model): Posterior {
  const { method, likelihood, representation } = model;
  const { jitter } = representation;
  const diagnostics = { ...model.diagnostics, ...(jitter !== undefined && { jitter }) };
  const behaviour =
    likelihood.task === "regression"
      ? regression(model, likelihood)
      : classification(model, likelihood);
  return Object.defineProperty(
    {
      method,
      inputShape: [...model.units.inputShape],
      diagnostics,
      ...behaviour,
      ...representation.details,
    },
    MODEL,
    { value: model },
  );
}

const toFloat64 = <T>(tree: T): T => treeMap((leaf) => cast(leaf, "float64"), tree);

function inputsOf({ units: { inputShape, inputs } }: Model, x: Inputs): Tensor {
  return standardized(toInputs(x, "x", inputShape), inputs);
}

/** More rows for a fitted model, checked and in its standardised units. */
export function standardRows(model: Model, data: Pick<Data, "x" | "y">): { x: Tensor; y: Tensor } {
  const {
    likelihood,
    units: { targets, classes = [] },
  } = model;
  const x = inputsOf(model, data.x);
  if (likelihood.task === "classification")
    return { x, y: toOneHot(toLabels(data.y as Labels, x.shape[0]), classes) };
  const shape = { rows: x.shape[0], columns: targets.scale.size };
  const y = standardized(toMatrix(data.y as RegressionData["y"], "y", shape), targets);
  if (likelihood.counts) requireCounts(y);
  return { x, y };
}

function updated(model: Model, data: Pick<Data, "x" | "y">): Posterior {
  const { x, y } = standardRows(model, data);
  const { representation, likelihood, likelihoodParams } = model;
  const next =
    x.shape[0] > 0 && representation.update?.(x, y, likelihood, toFloat64(likelihoodParams));
  return posteriorOf({ ...model, representation: next || representation });
}

const sampleSchema = z.strictObject({ count: count.default(20), seed: z.int().default(0) });

function sampled<Row>(
  model: Model,
  x: Inputs,
  options: SampleOptions | undefined,
  present: (f: Tensor) => Tensor,
): Row[][] {
  const { count, seed } = parseOptions("sampleFunctions", sampleSchema, options);
  const values = present(
    toFloat64(model.representation.sample(inputsOf(model, x), count, randomKey(seed))),
  );
  requireNumbers(moveAxis(values, 1, 0));
  return values.toArray() as Row[][];
}

/** A mixture may go through its components several times, with a draw from each. */
const repeatedTo = (leaf: Tensor, total: number) =>
  leaf.rank === 3 && leaf.shape[0] < total
    ? gather(
        leaf,
        Array.from({ length: total }, (_, i) => i % leaf.shape[0]),
      )
    : leaf;

function regression(
  model: Model,
  likelihood: RegressionLikelihood,
): Omit<RegressionPosterior<Outputs>, "method" | "inputShape" | "diagnostics"> {
  const {
    representation,
    units: { targets },
  } = model;
  const params = treeMap(
    (leaf) => (leaf.rank === 2 ? expandDims(leaf, 1) : leaf),
    toFloat64(model.likelihoodParams),
  );
  const pooled = treeMap((leaf) => (leaf.rank === 3 ? mean(leaf, 0) : leaf), params);
  const noise = additiveNoise(likelihood, params);

  const mixtureAt = (rows: Tensor) => {
    const { mean: f, variance } = toFloat64(representation.latent(rows, noise !== undefined));
    // A noise-free model is certain at its own data; the floor keeps its density defined there.
    const law =
      variance && noise
        ? normalLaw(f, maximum(add(variance, noise), 1e-300))
        : likelihood.law(
            treeMap((leaf) => repeatedTo(leaf, f.shape[0]), params),
            f,
          );
    return { part: new Mixture(law, variance), elements: 2 * f.size };
  };
  const update = (data: RegressionData) => updated(model, data) as RegressionPosterior<Outputs>;
  return {
    task: "regression",
    predict(x) {
      const rows = inputsOf(model, x);
      return regressionPredictive(
        inChunks(rows, mixtureAt),
        rows.shape[0],
        targets,
        likelihood.counts ?? false,
      );
    },
    sampleFunctions: (x, options) =>
      sampled(model, x, options, (f) => perRow(restored(likelihood.law(pooled, f).mean, targets))),
    ...(representation.update && { update }),
  };
}

function classification(
  model: Model,
  likelihood: ClassLikelihood,
): Omit<ClassPosterior, "method" | "inputShape" | "diagnostics"> {
  const classes = Object.freeze([...(model.units.classes ?? [])]);
  const params = toFloat64(model.likelihoodParams);
  const pooled = treeMap((leaf) => mean(leaf), params);
  const { representation } = model;
  const logProbabilities = jit((f: Tensor) =>
    likelihood.logProbabilities(tempered(toFloat64(f), params)),
  );
  const overLogits = (x: Tensor, logitsAt: (rows: Tensor) => Tensor) =>
    inChunks(x, (rows) => {
      const part = logProbabilities(logitsAt(rows));
      return { part, elements: part.size };
    });
  const update = (data: { x: Inputs; y: Labels }) => updated(model, data) as ClassPosterior;
  return {
    task: "classification",
    classes,
    predict(x) {
      const rows = inputsOf(model, x);
      const over = overLogits(rows, (some) => representation.latent(some, false).mean);
      const overDraws = representation.marginalDraws
        ? overLogits(rows, representation.marginalDraws)
        : over;
      return classPredictive({ over, overDraws }, rows.shape[0], classes, likelihood.hasNoneClass);
    },
    sampleFunctions: (x, options) =>
      sampled(model, x, options, (f) => exp(likelihood.logProbabilities(tempered(f, pooled)))),
    ...(representation.update && { update }),
  };
}
