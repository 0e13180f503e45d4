// Turns what a method found into the posterior that users hold.
import {
  add,
  exp,
  jit,
  log,
  moveAxis,
  mul,
  randomKey,
  reshape,
  type Tensor,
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
import { requireCounts } from "../data/problem";
import { restored, standardized } from "../data/scaling";
import type { ClassLikelihood, RegressionLikelihood } from "../likelihoods/likelihood";
import { count, parseOptions } from "../options/parse";
import { inChunks, requireNumbers } from "../predictive/chunks";
import { classPredictive } from "../predictive/classes";
import { Mixture } from "../predictive/mixture";
import { type Outputs, perRow, regressionPredictive } from "../predictive/regression";
import type { Latent } from "../representations/representation";
import { classesUnder, componentsAt, type Model, targetsUnder, toFloat64 } from "./model";
import type { ClassPosterior, Posterior, RegressionPosterior, SampleOptions } from "./posterior";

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

function regression(
  model: Model,
  likelihood: RegressionLikelihood,
): Omit<RegressionPosterior<Outputs>, "method" | "inputShape" | "diagnostics"> {
  const {
    representation,
    units: { targets },
  } = model;
  const mixtureAt = (rows: Tensor) => {
    const { law, latent } = componentsAt(model, rows);
    return {
      part: new Mixture(law, latent.variance, latent.weights),
      elements: 2 * latent.mean.size,
    };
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
      sampled(model, x, options, (f) => perRow(restored(targetsUnder(model, f), targets))),
    ...(representation.update && { update }),
  };
}

function classification(
  model: Model,
  likelihood: ClassLikelihood,
): Omit<ClassPosterior, "method" | "inputShape" | "diagnostics"> {
  const classes = Object.freeze([...(model.units.classes ?? [])]);
  const { representation } = model;
  const logProbabilities = jit((f: Tensor) => classesUnder(model, f));
  const overLogits = (x: Tensor, logitsAt: (rows: Tensor) => Latent) =>
    inChunks(x, (rows) => {
      const { mean, weights } = logitsAt(rows);
      const logP = logProbabilities(mean);
      // Components are averaged, so each is scaled by its weight over the average one.
      const part = weights ? add(logP, reshape(log(mul(weights, weights.size)), [-1, 1, 1])) : logP;
      return { part, elements: part.size };
    });
  const update = (data: { x: Inputs; y: Labels }) => updated(model, data) as ClassPosterior;
  return {
    task: "classification",
    classes,
    predict(x) {
      const rows = inputsOf(model, x);
      const { marginalDraws } = representation;
      const over = overLogits(rows, (some) => representation.latent(some, false));
      const overDraws = marginalDraws
        ? overLogits(rows, (some) => ({ mean: marginalDraws(some) }))
        : over;
      return classPredictive({ over, overDraws }, rows.shape[0], classes, likelihood.hasNoneClass);
    },
    sampleFunctions: (x, options) =>
      sampled(model, x, options, (f) => exp(classesUnder(model, f, true))),
    ...(representation.update && { update }),
  };
}
