// A model as JSON and named tensors, and back. A file holds one, which may hold others.
import { cast, ones, type Shape, type Tensor, treeMap } from "@fsvi/tensor-core";
import type { Model } from "../contract/model";
import type { Diagnostics } from "../contract/posterior";
import { ModelFileError } from "../errors";
import type { RepresentationFormat, StoredReader } from "../representations/representation";
import { manifestSchema } from "./format";
import { checkedTensors, readScaling } from "./reading";

export const under = (prefix: string, group: object): [string, Tensor][] =>
  Object.entries(group).map(([name, x]) => [`${prefix}.${name}`, x]);

export function storeModel(model: Model): { manifest: object; tensors: Map<string, Tensor> } {
  const {
    method,
    likelihood,
    likelihoodParams,
    diagnostics,
    units: { inputShape, inputs, targets, classes },
  } = model;
  const { type, config, tensors } = model.representation.store();

  const manifest = {
    method,
    inputShape,
    outputs: targets.scale.size,
    classes,
    // Outliers are training data, which prediction does not need.
    likelihood: { ...likelihood.toJSON(), outliers: undefined },
    representation: { type, config },
    diagnostics,
  };
  return {
    manifest,
    tensors: new Map([
      ...under("inputs", inputs),
      ...under("targets", targets),
      ...under(
        "likelihood",
        treeMap((leaf) => cast(leaf, "float64"), likelihoodParams),
      ),
      ...under("representation", tensors),
    ]),
  };
}

/** What every format is really given. */
export interface NestingReader extends StoredReader {
  /** A whole model, whose tensors are under this name. */
  model(name: string, manifest: unknown): Model;
}

export function restoreModel(
  manifest: unknown,
  tensors: ReadonlyMap<string, Tensor>,
  formats: readonly RepresentationFormat[],
): Model {
  const { method, inputShape, outputs, classes, likelihood, representation } =
    manifestSchema.parse(manifest);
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

  const reader: NestingReader = {
    ...units,
    config: representation.config,
    latents: likelihood.latents(outputs),
    tensor: (name, shape, dtype) => tensor(`representation.${name}`, shape, dtype),
    model(name, inner) {
      const prefix = `representation.${name}.`;
      const own = [...tensors].filter(([key]) => key.startsWith(prefix));
      return restoreModel(
        inner,
        new Map(own.map(([key, x]) => [key.slice(prefix.length), x])),
        formats,
      );
    },
  };
  return {
    method,
    units,
    likelihood,
    likelihoodParams: Object.fromEntries(params),
    diagnostics: (manifest as { diagnostics: Diagnostics }).diagnostics,
    representation: format.restore(reader),
  };
}
