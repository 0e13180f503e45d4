// Walks a Keras topology, with any models nested in it, into one list of layers.
import { resultShape, type Shape, type Tensor, zeros } from "@fsvi/tensor-core";
import { z } from "zod";
import { OptionError } from "../../errors";
import { parseOptions } from "../../options/parse";
import { layerSchema } from "../layer-specs";
import type { LayerWeights, Statistics } from "../network";
import { applyLayer } from "../operations";
import { INPUT } from "../wiring";
import { ACTIVATIONS, type Conversion, conversions, type KerasSource } from "./layers";
import type { FindWeight } from "./unpack";

const reference = z.tuple([z.string()], z.unknown());

const kerasLayer = z.object({
  class_name: z.string(),
  config: z.looseObject({ name: z.string() }),
  inbound_nodes: z.array(z.array(reference)).optional(),
});

type KerasLayer = z.output<typeof kerasLayer>;

const graphSchema = z.object({
  layers: z.array(kerasLayer).min(1),
  input_layers: z.array(reference).length(1, "only a model with one input is supported").optional(),
  output_layers: z
    .array(reference)
    .length(1, "only a model with one output is supported")
    .optional(),
});

const MODELS = ["Sequential", "Model", "Functional"];

// Older Keras gives a sequential model's layers as a bare list.
const parseGraph = (config: unknown) =>
  parseOptions(
    "fromTfjs: this is not a supported Layers model",
    graphSchema,
    Array.isArray(config) ? { layers: config } : config,
  );

/** Of one example: from the input layer, or from the first layer of a sequential model. */
function readInputShape(config: unknown): Shape {
  const { layers, input_layers: inputs } = parseGraph(config);
  const first = layers.find((layer) => layer.config.name === inputs?.[0][0]) ?? layers[0];
  if (MODELS.includes(first.class_name)) return readInputShape(first.config);
  const shape = z
    .array(z.int().positive())
    .min(1)
    .max(3)
    .safeParse((first.config.batch_input_shape as unknown[] | undefined)?.slice?.(1));
  if (shape.success) return shape.data;
  throw new OptionError(
    `fromTfjs: the input must be rows or images of a fixed size, not ${JSON.stringify(first.config.batch_input_shape)}.`,
  );
}

function renameActivation(kerasName: unknown): unknown {
  if (kerasName === "linear" || kerasName === null) return undefined;
  return kerasName === "swish" ? "silu" : kerasName;
}

function convertLayer(
  { class_name: type, config }: KerasLayer,
  shape: Shape,
  findWeight: FindWeight,
): Conversion {
  const createRefusal = (what: string) =>
    new OptionError(`fromTfjs: the layer "${config.name}" (${type}) ${what}.`);
  if (!Object.hasOwn(conversions, type)) {
    throw createRefusal(`is not supported. These are: ${Object.keys(conversions).join(", ")}`);
  }
  const source: KerasSource = {
    config,
    shape,
    readVariable: (name) => findWeight(`${config.name}/${name}`),
    requireSetting(setting, ...values) {
      if ([config[setting] ?? []].flat().every((value) => values.includes(value))) return;
      throw createRefusal(
        `has ${setting} ${JSON.stringify(config[setting])}, which is not supported`,
      );
    },
  };
  source.requireSetting("data_format", "channels_last");
  source.requireSetting("activation", ...ACTIVATIONS);
  const activation = renameActivation(config.activation);
  return { activation, ...conversions[type](source) };
}

export type ConvertedLayer = { name: string; inputs: string[]; activation?: unknown };

/** The shape of a layer's output. Its activation is left out: it keeps the shape, and may be a softmax, which our layers lack. */
function inferOutputShape(
  layer: ConvertedLayer,
  shapes: readonly Shape[],
  weights?: LayerWeights,
): Shape {
  const spec = parseOptions(`fromTfjs: the layer "${layer.name}"`, layerSchema, {
    ...layer,
    activation: undefined,
  });
  const apply = (...inputs: Tensor[]) =>
    applyLayer(spec, inputs, {
      outputs: 1,
      applyWeights: (part, x) => part.apply(weights as LayerWeights, x),
      statistics: () => ({ mean: zeros([], "float32"), variance: zeros([], "float32") }),
      drop: (x) => x,
    });
  return resultShape(
    apply,
    shapes.map((shape) => [1, ...shape]),
    "float32",
  ).slice(1);
}

export interface ConvertedModel {
  layers: ConvertedLayer[];
  inputShape: Shape;
  outputShape: Shape;
  weights: Record<string, LayerWeights>;
  statistics: Record<string, Statistics[string]>;
}

export function convertModel(topology: unknown, findWeight: FindWeight): ConvertedModel {
  const wrapper = Object(topology) as { model_config?: unknown };
  const { config: root } = Object(wrapper.model_config ?? wrapper) as { config?: unknown };
  const declared = readInputShape(root);
  const inputShape = declared.length === 2 ? [...declared, 1] : declared;
  const model: ConvertedModel = {
    layers: [],
    inputShape,
    outputShape: [],
    weights: {},
    statistics: {},
  };
  const shapes = new Map<string, Shape>([[INPUT, inputShape]]);

  const addLayer = (
    wanted: string,
    inputs: string[],
    { weights, statistics, ...options }: Conversion,
  ): string => {
    let name = wanted.replace(/^__proto__$/, "layer");
    while (shapes.has(name)) name += "_";
    const layer = { ...options, name, inputs };
    model.outputShape = inferOutputShape(
      layer,
      inputs.map((input) => shapes.get(input) as Shape),
      weights,
    );
    shapes.set(name, model.outputShape);
    model.layers.push(layer);
    if (weights) model.weights[name] = weights;
    if (statistics) model.statistics[name] = statistics;
    return name;
  };

  const convertGraph = (config: unknown, entry: string): string => {
    const { layers, output_layers: outputs } = parseGraph(config);
    const results = new Map<string, string>();
    let previous = entry;
    for (const layer of layers) {
      const kerasName = layer.config.name;
      // A sequential model lists no outputs, and its layers simply follow one another.
      const calls = (outputs && layer.inbound_nodes) ?? [];
      if (calls.length > 1)
        throw new OptionError(
          `fromTfjs: the layer "${kerasName}" is used more than once, which is not supported.`,
        );
      const inputs = calls[0]?.map(([from]) => results.get(from)) ?? [previous];
      if (!inputs.every((input) => input !== undefined))
        throw new OptionError(
          `fromTfjs: the layer "${kerasName}" reads one that does not come before it.`,
        );
      if (layer.class_name === "InputLayer") previous = entry;
      else if (MODELS.includes(layer.class_name)) previous = convertGraph(layer.config, inputs[0]);
      else
        previous = addLayer(
          kerasName,
          inputs,
          convertLayer(layer, shapes.get(inputs[0]) as Shape, findWeight),
        );
      results.set(kerasName, previous);
    }
    return previous;
  };

  // Our images always have a channel axis, which a model that declares none must not see.
  const entry =
    declared === inputShape
      ? INPUT
      : addLayer("withoutChannels", [INPUT], { type: "reshape", shape: declared });
  convertGraph(root, entry);
  if (model.layers.length === 0) throw new OptionError("fromTfjs: the model has no layers.");
  return model;
}
