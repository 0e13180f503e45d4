import { z } from "zod";
import { checkParts, collectParts, type ProvidedPart } from "../components/provided";
import { createPosterior } from "../contract/create-posterior";
import type { Method, MethodFactory } from "../contract/method";
import type { Posterior } from "../contract/posterior";
import { parseOptions } from "../options/parse";
import { dropoutNetworkFormat } from "../representations/dropout-network";
import { gaussianWeightsFormat } from "../representations/gaussian-weights";
import { headSamplesFormat } from "../representations/head-samples";
import { priorReturnFormat } from "../representations/prior-return";
import { weightSamplesFormat } from "../representations/weight-samples";
import { MODEL_FILE } from "./format";
import { restoreModel } from "./stored-model";
import { defineTensorFile } from "./tensor-file";

/** Options of {@link load}. A file never names code to run, so what is not in this package is passed here. */
export interface LoadOptions {
  /**
   * Methods whose models are not plain networks, such as `exactGp`. One that was made with parts of
   * your own brings those too. Defaults to none.
   */
  methods?: readonly (Method | MethodFactory)[];
  /** Your own kernels, likelihoods, layers, networks and mean functions, or their factories. Defaults to none. */
  parts?: readonly ProvidedPart[];
}

function isMethod(value: unknown): boolean {
  const described = Object(Object(value).definition ?? value) as object;
  return "tasks" in described || "format" in described;
}

const schema = z.strictObject({
  methods: z
    .array(
      z.custom<Method | MethodFactory>(isMethod, "expected a method. Other parts belong in parts"),
    )
    .default([]),
  parts: z.array(z.custom<ProvidedPart>()).default([]),
});

const NETWORK_FORMATS = [
  weightSamplesFormat,
  headSamplesFormat,
  gaussianWeightsFormat,
  dropoutNetworkFormat,
  priorReturnFormat,
];

/**
 * Opens what {@link save} wrote. It predicts the same numbers as the posterior that was saved.
 *
 * @throws `ModelFileError` if the file is truncated, damaged, foreign or from a later release, or
 * needs a method or part that was not passed.
 */
export function load(bytes: Uint8Array | ArrayBuffer, options?: LoadOptions): Posterior {
  const { methods, parts } = parseOptions("load", schema, options);
  checkParts(parts);
  const methodFormats = methods.flatMap(
    (method) => ("definition" in method ? method.definition : method).format ?? [],
  );
  const methodParts = methods.flatMap((method) =>
    "options" in method ? collectParts(method.options) : [],
  );
  const formats = [...NETWORK_FORMATS, ...methodFormats];
  return defineTensorFile(MODEL_FILE).read(
    bytes,
    (metadata, reader) =>
      createPosterior(restoreModel(JSON.parse(metadata.model), reader, formats)),
    [...parts, ...methodParts],
  );
}
