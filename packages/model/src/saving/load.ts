import { ones, type Shape, type Tensor } from "@fsvi/tensor-core";
import { type Model, posteriorOf } from "../contract/fitted";
import type { Method, MethodFactory } from "../contract/method";
import type { Diagnostics, Posterior } from "../contract/posterior";
import { ModelFileError } from "../errors";
import { dropoutNetworkFormat } from "../representations/dropout-network";
import { gaussianWeightsFormat } from "../representations/gaussian-weights";
import { headSamplesFormat } from "../representations/head-samples";
import type { RepresentationFormat } from "../representations/representation";
import { weightSamplesFormat } from "../representations/weight-samples";
import { FORMAT, manifestSchema } from "./format";
import { checkedTensors, reading, readScaling } from "./reading";

/** Options of {@link load}. */
export interface LoadOptions {
  /** Methods whose models are not networks, such as `exactGp`. The file never names code to run. */
  methods?: readonly (Method | MethodFactory)[];
}

/**
 * Opens what {@link save} wrote. It predicts the same numbers as the posterior that was saved.
 *
 * @throws {@link ModelFileError} if the file is truncated, damaged, foreign or from a later release.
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
    posteriorOf(restore(metadata.model, readTensors(), formats)),
  );
}

function restore(
  json: string,
  tensors: ReadonlyMap<string, Tensor>,
  formats: readonly RepresentationFormat[],
): Model {
  const raw = JSON.parse(json) as { diagnostics: Diagnostics };
  const { method, inputShape, outputs, classes, likelihood, representation } =
    manifestSchema.parse(raw);
  const format = formats.find(({ type }) => type === representation.type);
  if (!format) {
    throw new ModelFileError(
      `This "${method}" model is stored as "${representation.type}", which another package reads. ` +
        "Pass its method, as in load(bytes, { methods: [exactGp] }).",
    );
  }
  if ((likelihood.task === "classification" ? outputs : undefined) !== classes?.length) {
    throw new Error("its classes do not fit its likelihood");
  }

  const tensor = checkedTensors(tensors);
  const units = {
    inputShape,
    inputs: readScaling(tensor, "inputs", inputShape.slice(-1)),
    targets: readScaling(tensor, "targets", [outputs]),
    classes,
  };
  const shapes = Object.entries(likelihood.init(ones([1, outputs]), units.targets.scale)).map(
    ([name, x]): [string, Shape] => [name, x.shape],
  );
  if (tensors.has("likelihood.logTemperature")) shapes.push(["logTemperature", []]);
  const params = shapes.map(([name, shape]) => {
    const stored = tensors.get(`likelihood.${name}`)?.shape ?? [];
    const components = stored.length > shape.length ? [stored[0]] : [];
    return [name, tensor(`likelihood.${name}`, [...components, ...shape], "float64")] as const;
  });

  return {
    method,
    units,
    likelihood,
    likelihoodParams: Object.fromEntries(params),
    diagnostics: raw.diagnostics,
    representation: format.restore({
      ...units,
      config: representation.config,
      latents: likelihood.latents(outputs),
      tensor: (name, shape, dtype) => tensor(`representation.${name}`, shape, dtype),
    }),
  };
}
