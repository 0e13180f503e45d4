// Turns what a method found into the posterior that users hold.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { Data, Inputs } from "../data/data";
import { readInputs } from "../data/inputs";
import { evaluateMean } from "../data/mean-function";
import { standardize, unstandardize } from "../data/scaling";
import type { ClassLikelihood, RegressionLikelihood } from "../likelihoods/likelihood";
import { parseOptions } from "../options/parse";
import { createChunkedQuery, requireNoOverflow } from "../predictive/chunks";
import { createClassPredictive } from "../predictive/classification";
import { Mixture } from "../predictive/mixture";
import { createRegressionPredictive, type Outputs, squeezeOutputs } from "../predictive/regression";
import type { Latent } from "../representations/representation";
import {
  computeExpectedTargets,
  computeLogProbabilities,
  type ModelParts,
  predictComponents,
  standardizeData,
  toFloat64,
} from "./model-parts";
import type { ClassPosterior, Posterior, RegressionPosterior, SampleOptions } from "./posterior";
import { checkData } from "./problem";

// Registered, so that every copy of this package can save the posteriors of the others.
const MODEL = Symbol.for("fsvi.model");

type TaskMembers<P> = Omit<P, "method" | "inputShape" | "diagnostics" | "update">;

const sampleSchema = z.strictObject({
  count: z.int().positive().default(20),
  seed: z.int().default(0),
});

/** Draws latent functions at the user's inputs, as count × rows × latents. */
function sampleLatents(model: ModelParts, inputs: Tensor, options?: SampleOptions): Tensor {
  const { count, seed } = parseOptions("sampleFunctions", sampleSchema, options);
  const x = standardize(inputs, model.units.inputs);
  return toFloat64(model.representation.sample(x, count, T.randomKey(seed)));
}

function toCheckedArrays<Value>(functions: Tensor): Value[][] {
  requireNoOverflow(T.moveAxis(functions, 1, 0));
  return functions.toArray() as Value[][];
}

function createRegressionMembers(
  model: ModelParts,
  likelihood: RegressionLikelihood,
): TaskMembers<RegressionPosterior<Outputs>> {
  const { units } = model;
  const { targets, meanFunction } = units;
  const computeOffset = (inputs: Tensor) =>
    meanFunction && evaluateMean(meanFunction, inputs, targets.scale.size);

  function computeMixture(x: Tensor): { part: Mixture; elements: number } {
    const { law, latent } = predictComponents(model, x);
    return {
      part: new Mixture(law, latent.variance, latent.weights),
      elements: 2 * latent.mean.size,
    };
  }

  return {
    task: "regression",
    support: likelihood.counts ? "count" : "real",
    predict(x) {
      const inputs = readInputs(x, "x", units.inputShape);
      const query = createChunkedQuery(standardize(inputs, units.inputs), computeMixture);
      return createRegressionPredictive(query, {
        rows: inputs.shape[0],
        targets,
        isCounts: likelihood.counts ?? false,
        offset: computeOffset(inputs),
      });
    },
    sampleFunctions(x, options) {
      const inputs = readInputs(x, "x", units.inputShape);
      const latents = sampleLatents(model, inputs, options);
      const functions = unstandardize(computeExpectedTargets(model, latents), targets);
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
  const classes = Object.freeze([...(units.classes ?? [])]);
  const toLogProbabilities = T.jit((f: Tensor) => computeLogProbabilities(model, f));

  const queryLogProbabilities = (x: Tensor, computeLogits: (rows: Tensor) => Latent) =>
    createChunkedQuery(x, (rows) => {
      const { mean, weights } = computeLogits(rows);
      let part = toLogProbabilities(mean);
      // Components are averaged, so each is scaled by its weight over the average one.
      if (weights) part = T.add(part, T.reshape(T.log(T.mul(weights, weights.size)), [-1, 1, 1]));
      return { part, elements: part.size };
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
    sampleFunctions(x, options) {
      const latents = sampleLatents(model, readInputs(x, "x", units.inputShape), options);
      return toCheckedArrays(T.exp(computeLogProbabilities(model, latents, true)));
    },
  };
}

function updatePosterior(model: ModelParts, data: Data): Posterior {
  const { representation, likelihood, likelihoodParams } = model;
  checkData("update", { task: likelihood.task, ...(data as object) } as Data, [likelihood.task]);
  const { x, y } = standardizeData(model, data);
  if (x.shape[0] === 0 || !representation.update) return createPosterior(model);
  const updated = representation.update(x, y, likelihood, toFloat64(likelihoodParams));
  return createPosterior({ ...model, representation: updated });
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
