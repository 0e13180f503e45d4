import type {
  Description,
  Inputs,
  Labels,
  Likelihood,
  Network,
  Optimizer,
  Rows,
} from "@fsvi/model";
import {
  count,
  likelihoodSchema,
  networkSchema,
  optimizerSchema,
  positive,
} from "@fsvi/model/internal";
import { z } from "zod";
import { STRUCTURES } from "../curvature/structures";
import { selectionSchema } from "../memory/rules";
import type { Selection } from "../memory/selection";

/** Options of {@link adapt}. The changes can be combined. A class's label is the position of its output. */
export interface AdaptOptions {
  /** The inputs that the network was trained on, or those of them that you kept, without any that are to be removed. */
  inputs: Inputs;
  /** δ, where the network minimised its summed loss plus δ |w|² / 2. */
  priorPrecision: number;
  /** Categorical, Bernoulli or Gaussian. Defaults to that of the network's final activation, or else to noise of variance 1. */
  likelihood?: Likelihood;
  /** Rows to learn. */
  add?: { x: Inputs; y: Rows | Labels };
  /** Rows to unlearn. */
  remove?: { x: Inputs; y: Rows | Labels };
  /** The δ to have trained with instead. */
  newPriorPrecision?: number;
  /** The positions of the input columns to keep. The adapted network reads only those, and keeps their weights. */
  columns?: readonly number[];
  /** Another architecture, which starts from random weights and has no term on them. */
  network?: Network;
  /** Mixes in the true labels `y` of the inputs with the share `weight` (0.5), and softens the rest by a `temperature` (5). */
  distillation?: { y: Rows | Labels; weight?: number; temperature?: number };
  /** How many of the inputs to use. Defaults to all. */
  memoryRows?: number;
  /** Which. Defaults to `lambdaMemory({ balanced: false })`. */
  selection?: Selection | Description | string;
  /** How to hold the curvature of the other inputs. Defaults to `none`. */
  structure?: "none" | "diagonal" | "kronecker" | "full";
  /** ρ, of the term on the memory. Defaults to 1. */
  functionWeight?: number;
  /** τ, of the term on the weights. Defaults to 1. */
  strength?: number;
  /** `lbfgs` uses all rows at once, and suits a linear model in float64. Defaults to Adam at 0.001. */
  optimizer?: Optimizer | "lbfgs";
  /** The most steps or iterations. Defaults to 1,000. */
  steps?: number;
  /** Rows per step. Defaults to 512. */
  batchSize?: number;
}

const given = <Value>() =>
  z.custom<Value>((value) => value !== undefined && value !== null, "expected rows");
const labelled = z.object({ x: given<Inputs>(), y: given<Rows | Labels>() }).optional();

export const adaptSchema = z
  .strictObject({
    inputs: given<Inputs>(),
    priorPrecision: z.number().min(0),
    likelihood: likelihoodSchema.optional(),
    add: labelled,
    remove: labelled,
    newPriorPrecision: z.number().min(0).optional(),
    columns: z.array(z.int().min(0)).min(1).optional(),
    network: networkSchema.optional(),
    distillation: z
      .strictObject({
        y: given<Rows | Labels>(),
        weight: z.number().min(0).max(1).default(0.5),
        temperature: positive.default(5),
      })
      .optional(),
    memoryRows: z.int().min(0).optional(),
    selection: selectionSchema.prefault({ type: "lambda", balanced: false }),
    structure: z.enum([...STRUCTURES, "none"]).default("none"),
    functionWeight: positive.default(1),
    strength: positive.default(1),
    optimizer: z
      .union([z.literal("lbfgs"), optimizerSchema])
      .prefault({ type: "adam", learningRate: 1e-3 }),
    steps: count.default(1000),
    batchSize: count.default(512),
  })
  .refine(
    ({ structure, columns, network }) => structure === "none" || !(columns || network),
    "a structure is of the old weights, so it cannot go with columns or network",
  )
  .refine(
    ({ distillation, remove }) => !(distillation && remove),
    "distillation cannot go with remove",
  );

export type Settings = z.output<typeof adaptSchema>;
