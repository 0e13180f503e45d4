// Turns what a method found into the posterior that users hold.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { Data, Inputs, Labels } from "../data/data";
import { readGroupNames } from "../data/groups";
import { readInputs } from "../data/inputs";
import { evaluateMean } from "../data/mean-function";
import { standardize, unstandardize } from "../data/scaling";
import type { ClassLikelihood, RegressionLikelihood } from "../likelihoods/likelihood";
import { parseOptions } from "../options/parse";
import { createBoundedPredictive } from "../predictive/bounded";
import { type ChunkedQuery, createChunkedQuery, requireNoOverflow } from "../predictive/chunks";
import { createClassPredictive } from "../predictive/classification";
import type { Mixture } from "../predictive/mixture";
import { createRegressionPredictive, type Outputs, squeezeOutputs } from "../predictive/regression";
import type { Latent } from "../representations/representation";
import { lookUpGroups } from "../safeguards/group-effects";
import { extendRange, fallBackToBaseRates, findLogTrust } from "../safeguards/input-range";
import { widenFunctions, widenMixture } from "../safeguards/widen";
import { invertWarp } from "../support/warp";
import {
  computeExpectedTargets,
  computeLogProbabilities,
  type ModelParts,
  predictOwnMixture,
  standardizeData,
  toFloat64,
} from "./model-parts";
import type {
  ClassPosterior,
  Posterior,
  PredictOptions,
  RegressionPosterior,
  SampleOptions,
} from "./posterior";
import { checkData } from "./problem";

// Registered, so that every copy of this package can save the posteriors of the others.
const MODEL = Symbol.for("fsvi.model");

type TaskMembers<P> = Omit<P, "method" | "inputShape" | "diagnostics" | "update">;

// `batches.map(posterior.predict)` passes an index, which is no option.
const predictSchema = z.preprocess(
  (options) => (typeof options === "number" ? {} : options),
  z.strictObject({ groups: z.custom<Labels>().optional() }),
);

const sampleSchema = z.strictObject({
  count: z.int().positive().default(20),
  seed: z.int().default(0),
});

/** Draws latent functions at the user's inputs, as count × rows × latents. The key is for any further draws. */
function sampleLatents(model: ModelParts, inputs: Tensor, options?: SampleOptions) {
  const { count, seed } = parseOptions("sampleFunctions", sampleSchema, options);
  const x = standardize(inputs, model.units.inputs);
  const key = T.randomKey(seed);
  const latents = toFloat64(model.representation.sample(x, count, key));
  return { x, latents, key: T.foldIn(key, -1) };
}

function toCheckedArrays<Value>(functions: Tensor): Value[][] {
  requireNoOverflow(T.moveAxis(functions, 1, 0));
  return functions.toArray() as Value[][];
}

function createRegressionMembers(
  model: ModelParts,
  likelihood: RegressionLikelihood,
): TaskMembers<RegressionPosterior<Outputs>> {
  const { units, safeguards, warp } = model;
  const { targets, meanFunction } = units;
  const computeOffset = (inputs: Tensor) =>
    meanFunction && evaluateMean(meanFunction, inputs, targets.scale.size);

  function findEffects(groups: Labels | undefined, rows: number): Tensor | undefined {
    const names = groups && readGroupNames(groups, rows);
    if (!names || !safeguards?.groups || !safeguards.noise) return undefined;
    return lookUpGroups(safeguards.groups, safeguards.noise[0], names);
  }

  function queryMixture(inputs: Tensor, options?: PredictOptions): ChunkedQuery<Mixture> {
    const { groups } = parseOptions("predict", predictSchema, options);
    const allEffects = findEffects(groups, inputs.shape[0]);
    return createChunkedQuery(standardize(inputs, units.inputs), (x, start) => {
      const own = predictOwnMixture(model, x);
      const effects = allEffects && T.slice(allEffects, start, start + x.shape[0]);
      const rows = { x, inputs: units.inputs, effects };
      const part = safeguards ? widenMixture(own, safeguards, rows) : own;
      return { part, elements: 2 * part.law.mean.size };
    });
  }

  function sampleTargets(inputs: Tensor, options?: SampleOptions): Tensor {
    const { x, latents, key } = sampleLatents(model, inputs, options);
    const functions = computeExpectedTargets(model, latents);
    if (!safeguards || x.shape[0] === 0) return functions;
    const rows = { x, inputs: units.inputs };
    return widenFunctions(functions, () => predictOwnMixture(model, x), { safeguards, rows, key });
  }

  return {
    task: "regression",
    support: warp?.support ?? (likelihood.counts ? "count" : "real"),
    predict(x, options) {
      const inputs = readInputs(x, "x", units.inputShape);
      const query = queryMixture(inputs, options);
      const rows = inputs.shape[0];
      if (warp) return createBoundedPredictive(query, { rows, targets, warp });
      return createRegressionPredictive(query, {
        rows,
        targets,
        isCounts: likelihood.counts ?? false,
        offset: computeOffset(inputs),
      });
    },
    sampleFunctions(x, options) {
      const inputs = readInputs(x, "x", units.inputShape);
      const functions = unstandardize(sampleTargets(inputs, options), targets);
      if (warp) return toCheckedArrays(squeezeOutputs(invertWarp(warp, functions)));
      const offset = computeOffset(inputs);
      return toCheckedArrays(squeezeOutputs(offset ? T.add(functions, offset) : functions));
    },
  };
}

function createClassificationMembers(
  model: ModelParts,
  likelihood: ClassLikelihood,
): TaskMembers<ClassPosterior> {
  const { units, representation } = model;
  const range = model.safeguards?.range;
  const classes = Object.freeze([...(units.classes ?? [])]);
  const toLogProbabilities = T.jit((f: Tensor) => computeLogProbabilities(model, f));

  const queryLogProbabilities = (x: Tensor, computeLogits: (rows: Tensor) => Latent) =>
    createChunkedQuery(x, (rows) => {
      const { mean, weights } = computeLogits(rows);
      let logP = toLogProbabilities(mean);
      // Components are averaged, so each is scaled by its weight over the average one.
      if (weights) logP = T.add(logP, T.reshape(T.log(T.mul(weights, weights.size)), [-1, 1, 1]));
      const logTrust = findLogTrust(range, rows);
      const fallback = range && logTrust && { logTrust, baseRates: range.targetMean };
      return { part: { logP, fallback }, elements: logP.size };
    });

  return {
    task: "classification",
    classes,
    predict(inputs: Inputs) {
      const x = standardize(readInputs(inputs, "x", units.inputShape), units.inputs);
      const { marginalDraws } = representation;
      const query = queryLogProbabilities(x, (rows) => representation.latent(rows, false));
      const queryDraws = marginalDraws
        ? queryLogProbabilities(x, (rows) => ({ mean: marginalDraws(rows) }))
        : query;
      return createClassPredictive(query, queryDraws, x.shape[0], classes, likelihood.hasNoneClass);
    },
    sampleFunctions(given, options) {
      const inputs = readInputs(given, "x", units.inputShape);
      const { x, latents, key } = sampleLatents(model, inputs, options);
      const functions = T.exp(computeLogProbabilities(model, latents, true));
      return toCheckedArrays(range ? fallBackToBaseRates(functions, range, x, key) : functions);
    },
  };
}

function updatePosterior(model: ModelParts, data: Data): Posterior {
  const { representation, likelihood, likelihoodParams } = model;
  checkData("update", { task: likelihood.task, ...(data as object) } as Data, [likelihood.task]);
  const { x, y } = standardizeData(model, data);
  if (x.shape[0] === 0 || !representation.update) return createPosterior(model);
  const updated = representation.update(x, y, likelihood, toFloat64(likelihoodParams));
  const range = model.safeguards?.range && extendRange(model.safeguards.range, x);
  const safeguards = model.safeguards && { ...model.safeguards, range };
  return createPosterior({ ...model, representation: updated, safeguards });
}

export function createPosterior(model: ModelParts): Posterior {
  const { method, likelihood, representation } = model;
  const { jitter } = representation;
  const taskMembers =
    likelihood.task === "regression"
      ? createRegressionMembers(model, likelihood)
      : createClassificationMembers(model, likelihood);
  const posterior = {
    method,
    inputShape: [...model.units.inputShape],
    diagnostics: jitter === undefined ? { ...model.diagnostics } : { ...model.diagnostics, jitter },
    ...taskMembers,
    ...(representation.update ? { update: (data: Data) => updatePosterior(model, data) } : {}),
    ...representation.details,
  };
  return Object.defineProperty(posterior, MODEL, { value: model }) as Posterior;
}

export function getModelParts(posterior: unknown): ModelParts | undefined {
  return (posterior as { [MODEL]?: ModelParts } | undefined)?.[MODEL];
}
