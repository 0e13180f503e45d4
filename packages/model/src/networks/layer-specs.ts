// Layers as plain data, which is how users write them and how saved models hold them.
import { z } from "zod";
import { activationSchema } from "./activations";

const oneOrPair = (number: z.ZodNumber) => z.union([number, z.tuple([number, number]).readonly()]);
const margin = z.int().min(0);
const extent = oneOrPair(z.int().positive());
const padding = z.union([z.enum(["valid", "same"]), oneOrPair(margin)]).optional();
const pool = { size: extent.optional(), stride: extent.optional(), padding };
const epsilon = z.number().positive().default(1e-5);

/** The options that every layer has. */
export const wiringFields = {
  activation: activationSchema.optional(),
  name: z.string().min(1).optional(),
  inputs: z.array(z.string()).min(1).readonly().optional(),
};

const layer = <Type extends string, Fields extends z.ZodRawShape>(type: Type, fields: Fields) =>
  z.strictObject({ type: z.literal(type), ...fields, ...wiringFields });

export const layerSchema = z.discriminatedUnion("type", [
  layer("dense", { units: z.int().positive().optional() }),
  layer("conv", {
    filters: z.int().positive(),
    size: extent.default(3),
    stride: extent.optional(),
    padding,
  }),
  layer("maxPool", pool),
  layer("averagePool", pool),
  layer("globalMaxPool", {}),
  layer("globalAveragePool", {}),
  layer("upsample", {
    factor: extent.optional(),
    interpolation: z.enum(["nearest", "bilinear"]).optional(),
  }),
  layer("pad", {
    margins: z
      .array(z.tuple([margin, margin]).readonly())
      .length(2)
      .readonly(),
  }),
  layer("batchNorm", { epsilon, frozen: z.boolean().optional() }),
  layer("layerNorm", { epsilon }),
  layer("groupNorm", { epsilon, groups: z.int().positive() }),
  layer("dropout", { rate: z.number().min(0).lt(1) }),
  layer("leakyRelu", { slope: z.number().default(0.01) }),
  layer("identity", {}),
  layer("flatten", {}),
  layer("reshape", { shape: z.array(z.int().min(-1)).readonly() }),
  layer("add", {}),
  layer("concat", {}),
]);

/**
 * One layer of a {@link layeredNetwork}: its `type`, that type's options, and any of `activation`
 * (applied last), `name` and `inputs`. The manual lists them under "Networks and images".
 */
export type LayerSpec = z.input<typeof layerSchema>;

export type ParsedLayer = z.output<typeof layerSchema>;

export type LayerOf<Type extends ParsedLayer["type"]> = Extract<ParsedLayer, { type: Type }>;
