import type { Shape, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { Component, ComponentFactory } from "../components/component";
import {
  type BaseDefinition,
  defineComponent,
  type NoOptions,
  type SchemaOptions,
} from "../components/define";
import { componentOption } from "../components/option";
import type { Activation } from "./activations";
import { wiringFields } from "./layer-specs";
import type { LayerWeights } from "./network";

/**
 * What a layer may ask of the network. Its weights are one `weight` and one `bias`, so it may call one of
 * `dense` and `linear`, once. Every method then treats them as it does a built-in layer's.
 */
export interface LayerContext {
  /** Each input that the layer's `inputs` name. The first is `x`. */
  readonly inputs: readonly Tensor[];
  /** x W + b over the last axis. `units` defaults to the network's outputs. */
  dense(x: Tensor, units?: number): Tensor;
  /**
   * Any other map that is linear in its weights. The last axis of `weightShape`, and of the result,
   * has one entry for each bias.
   */
  linear(
    x: Tensor,
    map: { weightShape: Shape; apply(weights: LayerWeights, x: Tensor): Tensor },
  ): Tensor;
}

/** The options that every layer has. */
export interface LayerOptions {
  /** Applied last. Defaults to none. */
  activation?: Activation;
  /** By which later layers read it. Defaults to its type and a count. */
  name?: string;
  /** The layers that it reads. Defaults to the one before it. */
  inputs?: readonly string[];
}

/** A layer of your own, to list among those of a `layeredNetwork`. */
export interface CustomLayer extends Component<"layer">, Readonly<LayerOptions> {
  /** The type of its definition. */
  readonly layerType: string;
  /** Its result for a batch. */
  apply(x: Tensor, context: LayerContext): Tensor;
}

/** What {@link defineLayer} takes. */
export interface LayerDefinition<Schema extends z.ZodObject> extends BaseDefinition<Schema> {
  /** The result for a batch, whose first axis is the examples. No example's may depend on another. It is traced. */
  apply(x: Tensor, options: z.output<Schema>, context: LayerContext): Tensor;
}

/** Makes the factory of a layer. The layer gains the options `activation`, `name` and `inputs`. */
export function defineLayer<Schema extends z.ZodObject = NoOptions>(
  definition: LayerDefinition<Schema>,
): ComponentFactory<SchemaOptions<Schema> & LayerOptions, CustomLayer> {
  const schema = ((definition.schema ?? z.object({})) as z.ZodObject).safeExtend(wiringFields);
  return defineComponent({
    kind: "layer",
    type: definition.type,
    schema,
    create(parsed) {
      const { activation, name, inputs, ...options } = parsed as LayerOptions;
      return {
        layerType: definition.type,
        activation,
        name,
        inputs,
        apply: (x: Tensor, context: LayerContext) =>
          definition.apply(x, options as z.output<Schema>, context),
      };
    },
  }) as ComponentFactory<SchemaOptions<Schema> & LayerOptions, CustomLayer>;
}

export const customLayerSchema = componentOption<CustomLayer>("layer", () => ({}));

export const isCustomLayer = (layer: object): layer is CustomLayer =>
  (layer as Partial<CustomLayer>).kind === "layer";
