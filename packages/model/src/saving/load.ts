import { posteriorOf } from "../contract/fitted";
import type { Method, MethodFactory } from "../contract/method";
import type { Posterior } from "../contract/posterior";
import { dropoutNetworkFormat } from "../representations/dropout-network";
import { gaussianWeightsFormat } from "../representations/gaussian-weights";
import { headSamplesFormat } from "../representations/head-samples";
import { weightSamplesFormat } from "../representations/weight-samples";
import { FORMAT } from "./format";
import { reading } from "./reading";
import { restoreModel } from "./stored-model";

/** Options of {@link load}. */
export interface LoadOptions {
  /** Methods whose models are not networks, such as `exactGp`. The file never names code to run. */
  methods?: readonly (Method | MethodFactory)[];
}

/**
 * Opens what {@link save} wrote. It predicts the same numbers as the posterior that was saved.
 *
 * @throws `ModelFileError` if the file is truncated, damaged, foreign or from a later release.
 */
export function load(
  bytes: Uint8Array | ArrayBuffer,
  { methods = [] }: LoadOptions = {},
): Posterior {
  const given = methods.flatMap(
    (method) => ("definition" in method ? method.definition : method).format ?? [],
  );
  const formats = [
    weightSamplesFormat,
    headSamplesFormat,
    gaussianWeightsFormat,
    dropoutNetworkFormat,
    ...given,
  ];
  return reading(bytes, FORMAT, ({ metadata, readTensors }) =>
    posteriorOf(restoreModel(JSON.parse(metadata.model), readTensors(), formats)),
  );
}
