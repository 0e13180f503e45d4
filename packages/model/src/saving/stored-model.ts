// A model as JSON and named tensors, and back. A file holds one, which may hold others.
import { ones, type Shape, type Tensor } from "@fsvi/tensor-core";
import { type ModelParts, toFloat64 } from "../contract/model-parts";
import type { Diagnostics } from "../contract/posterior";
import type { Units } from "../data/scaling";
import type { Likelihood, LikelihoodParams } from "../likelihoods/likelihood";
import { bindToTargets } from "../likelihoods/log-likelihood";
import type { Json } from "../options/parse";
import type { RepresentationFormat, StoredReader } from "../representations/representation";
import { restoreSafeguards, storeSafeguards } from "../safeguards/safeguards";
import { manifestSchema, MEAN_FUNCTION_TYPE, meanFunctionConfigSchema } from "./format";
import { explainMissingMethod } from "./missing-method";
import { createTensorReader, type TensorReader } from "./tensor-file";
import { nameTensors } from "./trees";

/** A whole model as it is saved. */
export interface StoredModel {
  /** All but its tensors. */
  readonly manifest: Json;
  /** Its tensors, by name. */
  readonly tensors: Readonly<Record<string, Tensor>>;
}

/** What every format's `restore` is given. A representation that holds whole models may ask for it by this type. */
export interface NestedModelReader extends StoredReader {
  /** Reads a model whose tensors were stored by `nameTensors(root, tensors)`. */
  readModel(root: string, manifest: unknown): ModelParts;
}

function describeLikelihood(likelihood: Likelihood): Json {
  const description = likelihood.toJSON();
  // The outliers that a built-in likelihood adds are training data, which prediction does not need.
  return "extend" in likelihood && !description.custom
    ? { ...description, outliers: undefined }
    : description;
}

export function storeModel(model: ModelParts): StoredModel {
  const { method, likelihood, likelihoodParams, diagnostics } = model;
  const { inputShape, inputs, targets, meanFunction, classes } = model.units;
  const { type, config, tensors } = model.representation.store();
  const representation = meanFunction
    ? {
        type: MEAN_FUNCTION_TYPE,
        config: { meanFunction: meanFunction.toJSON(), residual: { type, config } },
      }
    : { type, config };
  const safeguards = model.safeguards && storeSafeguards(model.safeguards);
  return {
    manifest: {
      method,
      inputShape,
      outputs: targets.scale.size,
      classes,
      likelihood: describeLikelihood(likelihood),
      representation,
      ...(safeguards && { safeguards: safeguards.config }),
      ...(model.warp && { warp: model.warp }),
      diagnostics: diagnostics as unknown as Json,
    },
    tensors: {
      ...nameTensors("inputs", inputs),
      ...nameTensors("targets", targets),
      ...nameTensors("likelihood", toFloat64(likelihoodParams)),
      ...nameTensors("representation", tensors),
      ...safeguards?.tensors,
    },
  };
}

/** Each parameter has the shape that `init` gives it, after any axis over the components of a mixture. */
function readLikelihoodParams(
  file: TensorReader,
  likelihood: Likelihood,
  { targets }: Units,
): LikelihoodParams {
  const initial = likelihood.init(ones([1, targets.scale.size]), targets.scale);
  const shapes = new Map<string, Shape>(
    Object.entries(initial).map(([name, x]) => [name, x.shape]),
  );
  if (file.tensors.has("likelihood.logTemperature")) shapes.set("logTemperature", []);

  const entries = [...shapes].map(([name, shape]) => {
    const path = `likelihood.${name}`;
    const storedShape = file.tensors.get(path)?.shape ?? [];
    const componentAxis = storedShape.length > shape.length ? [storedShape[0]] : [];
    return [name, file.tensor(path, [...componentAxis, ...shape], "float64")] as const;
  });
  return Object.fromEntries(entries);
}

function selectTensors(file: TensorReader, prefix: string): TensorReader {
  const entries = [...file.tensors].filter(([name]) => name.startsWith(prefix));
  return createTensorReader(new Map(entries.map(([name, x]) => [name.slice(prefix.length), x])));
}

export function restoreModel(
  manifest: unknown,
  file: TensorReader,
  formats: readonly RepresentationFormat[],
): ModelParts {
  const { method, inputShape, outputs, classes, ...parsed } = manifestSchema.parse(manifest);
  const { meanFunction, residual: stored } =
    parsed.representation.type === MEAN_FUNCTION_TYPE
      ? meanFunctionConfigSchema.parse(parsed.representation.config)
      : { meanFunction: undefined, residual: parsed.representation };
  const format = formats.find(({ type }) => type === stored.type);
  if (!format) throw explainMissingMethod(method, stored.type);
  const expectedClasses = parsed.likelihood.task === "classification" ? outputs : undefined;
  if (classes?.length !== expectedClasses) throw new Error("its classes do not fit its likelihood");

  if (parsed.warp && (classes || outputs > 1)) throw new Error("its warp does not fit its outputs");

  const units = {
    inputShape,
    inputs: file.scaling("inputs", inputShape.slice(-1)),
    targets: file.scaling("targets", [outputs]),
    meanFunction,
    classes,
  };
  const likelihood = bindToTargets(parsed.likelihood, units.targets);
  const reader: NestedModelReader = {
    ...units,
    config: stored.config,
    latents: likelihood.latents(outputs),
    tensor: (name, shape, dtype) => file.tensor(`representation.${name}`, shape, dtype),
    readModel: (root, inner) =>
      restoreModel(inner, selectTensors(file, `representation.${root}.`), formats),
  };
  return {
    method,
    units,
    likelihood,
    likelihoodParams: readLikelihoodParams(file, likelihood, units),
    // As it was written, since parsing may change the order of its keys.
    diagnostics: (manifest as { diagnostics: Diagnostics }).diagnostics,
    representation: format.restore(reader),
    warp: parsed.warp,
    safeguards: parsed.safeguards && restoreSafeguards(parsed.safeguards, file, units),
  };
}
