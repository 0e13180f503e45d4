import { DeviceError, min, ones, type Shape, type Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { type Model, posteriorOf } from "../contract/fitted";
import type { Method, MethodFactory } from "../contract/method";
import type { Diagnostics, Posterior } from "../contract/posterior";
import type { Scaling } from "../data/scaling";
import { ModelFileError } from "../errors";
import type { Json } from "../options/parse";
import { dropoutNetworkFormat } from "../representations/dropout-network";
import { gaussianWeightsFormat } from "../representations/gaussian-weights";
import { headSamplesFormat } from "../representations/head-samples";
import type { RepresentationFormat, StoredReader } from "../representations/representation";
import { weightSamplesFormat } from "../representations/weight-samples";
import { FORMAT, manifestSchema, VERSION } from "./format";
import { readSafetensors } from "./safetensors";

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
  return reading(bytes, ({ metadata, readTensors }) =>
    posteriorOf(restore(metadata.model, readTensors(), formats)),
  );
}

/** The metadata that was passed to {@link save}, if any. */
export function readMetadata(bytes: Uint8Array | ArrayBuffer): Json | undefined {
  return reading(bytes, ({ metadata: { user } }) =>
    user === undefined ? undefined : (JSON.parse(user) as Json),
  );
}

function reading<T>(
  bytes: Uint8Array | ArrayBuffer,
  read: (file: ReturnType<typeof readSafetensors>) => T,
): T {
  if (typeof bytes?.byteLength !== "number")
    throw new ModelFileError(`A model is read from its bytes, not from a ${typeof bytes}.`);
  const file = readSafetensors(ArrayBuffer.isView(bytes) ? bytes : new Uint8Array(bytes));
  const { format, version } = file.metadata;
  if (format !== FORMAT)
    throw new ModelFileError("This is a safetensors file, but not an fsvi model.");
  if (version !== String(VERSION)) {
    throw new ModelFileError(
      `The model has format version ${version}, and this release reads up to ${VERSION}. Upgrade fsvi.`,
    );
  }
  try {
    return read(file);
  } catch (cause) {
    if (cause instanceof ModelFileError || cause instanceof DeviceError) throw cause;
    const detail =
      cause instanceof z.ZodError
        ? `${cause.issues[0].path.join(".")}: ${cause.issues[0].message}`
        : (cause as Error).message;
    throw new ModelFileError(`The model file is damaged: ${detail.replace(/\.$/, "")}.`, { cause });
  }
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

  const tensor: StoredReader["tensor"] = (name, shape, dtype) => {
    const x = tensors.get(name);
    if (!x) throw new Error(`the tensor ${name} is missing`);
    if (`${x.dtype}${x.shape}` !== `${dtype}${shape}`)
      throw new Error(`${name} is ${x.dtype}[${x.shape}], not ${dtype}[${shape}]`);
    if (!x.data().every(Number.isFinite)) throw new Error(`${name} is not finite`);
    return x;
  };
  const scaling = (name: string, shape: Shape): Scaling => {
    const [center, scale] = ["center", "scale"].map((part) =>
      tensor(`${name}.${part}`, shape, "float64"),
    );
    if (min(scale).item() <= 0) throw new Error(`${name}.scale is not positive`);
    return { center, scale };
  };
  const units = {
    inputShape,
    inputs: scaling("inputs", inputShape.slice(-1)),
    targets: scaling("targets", [outputs]),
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
