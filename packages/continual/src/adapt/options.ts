import type {
  Description,
  Inputs,
  Labels,
  Likelihood,
  Network,
  Optimizer,
  Rows,
} from "@fsvi/model";
import { commonOptions } from "@fsvi/model/authoring";
import { z } from "zod";
import { STRUCTURE_NAMES } from "../curvature/structures";
import { selectionSchema } from "../memory/rules";
import type { Selection } from "../memory/selection";

/** Rows to learn or unlearn. */
interface ChangedRows {
  /** Their inputs, as the network takes them. */
  x: Inputs;
  /** Their targets, or the positions of their classes among the network's outputs. */
  y: Rows | Labels;
}

/**
 * Options of {@link adapt}. The changes can be combined. In classification, a label is the index of
 * its class.
 */
export interface AdaptOptions {
  /** The inputs that the network was trained on, or those that you kept, without any to be removed. Required. */
  inputs: Inputs;
  /** δ, where the network was trained to minimise its summed loss plus δ ‖w‖² / 2. Required. */
  priorPrecision: number;
  /**
   * Categorical, Bernoulli, or Gaussian with a fixed noise. Defaults to that of the network's final
   * activation, or without one to Gaussian noise of variance 1.
   */
  likelihood?: Likelihood;
  /** Rows to learn. Defaults to none. */
  add?: ChangedRows;
  /** Rows to unlearn. Defaults to none. */
  remove?: ChangedRows;
  /** The prior precision to change to. Defaults to `priorPrecision`, or with a new `network` to 0. */
  newPriorPrecision?: number;
  /** The indices of the input columns to keep, with their weights. Defaults to all. */
  columns?: readonly number[];
  /**
   * Another architecture, which starts from random weights and has no weight-space term. Defaults
   * to the network's own.
   */
  network?: Network;
  /** Knowledge distillation, which mixes the true targets into the soft ones. Off by default. */
  distillation?: {
    /** The true targets of `inputs`. */
    y: Rows | Labels;
    /** The share of the loss that is on the true targets, from 0 to 1. Defaults to 0.5. */
    weight?: number;
    /** Divides the outputs in the loss on the soft targets. Defaults to 5. */
    temperature?: number;
  };
  /** How many of the inputs form the memory. Defaults to all. */
  memoryRows?: number;
  /** How those are chosen. Defaults to `lambdaMemory({ balanced: false })`. */
  selection?: Selection | Description | string;
  /** How the Gauss-Newton matrix of the other inputs is stored. Defaults to `"none"`. */
  structure?: "none" | "diagonal" | "kronecker" | "full";
  /**
   * Reweights the memory to stand for all of `inputs`, whose gradient (`"first-order"`) or curvature
   * (`"second-order"`) it then matches as closely as it can. `"optimal"` is for a linear model, and
   * takes `memoryRows` singular vectors of the inputs as the memory. Each reads all of `inputs` at
   * every step, and needs an optimiser other than `"lbfgs"`. Defaults to `"none"`.
   */
  weighting?: "none" | "first-order" | "second-order" | "optimal";
  /** ρ, the weight of the function-space term on the memory. Defaults to 1. */
  functionWeight?: number;
  /** τ, the weight of the weight-space term. Defaults to 1. */
  strength?: number;
  /** `"lbfgs"` uses all rows at once, and suits a linear model in float64. Defaults to Adam at 0.001. */
  optimizer?: Optimizer | "lbfgs";
  /** The most steps or iterations. Defaults to 1,000. */
  steps?: number;
  /** Rows per step. Defaults to 512. */
  batchSize?: number;
}

/** Their contents are checked when they become tensors. */
const requiredRows = <Value>() =>
  z.custom<Value>((value) => value !== undefined && value !== null, "expected rows");

/** `task` is allowed, so that the data of a fit can be passed as they are. */
const labelledRows = z.strictObject({
  x: requiredRows<Inputs>(),
  y: requiredRows<Rows | Labels>(),
  task: z.enum(["regression", "classification"]).optional(),
});

const isDistinct = (values: readonly number[]) => new Set(values).size === values.length;

export const adaptSchema = z
  .strictObject({
    inputs: requiredRows<Inputs>(),
    priorPrecision: z.number().min(0),
    likelihood: commonOptions.likelihood,
    add: labelledRows.optional(),
    remove: labelledRows.optional(),
    newPriorPrecision: z.number().min(0).optional(),
    columns: z.array(z.int().min(0)).min(1).refine(isDistinct, "lists a column twice").optional(),
    network: commonOptions.network.optional(),
    distillation: z
      .strictObject({
        y: requiredRows<Rows | Labels>(),
        weight: z.number().min(0).max(1).default(0.5),
        temperature: z.number().positive().default(5),
      })
      .optional(),
    memoryRows: z.int().min(0).optional(),
    selection: selectionSchema.prefault({ type: "lambda", balanced: false }),
    structure: z.enum([...STRUCTURE_NAMES, "none"]).default("none"),
    weighting: z.enum(["none", "first-order", "second-order", "optimal"]).default("none"),
    functionWeight: z.number().positive().default(1),
    strength: z.number().positive().default(1),
    optimizer: z
      .union([z.literal("lbfgs"), commonOptions.optimizer])
      .prefault({ type: "adam", learningRate: 1e-3 }),
    steps: z.int().positive().default(1000),
    batchSize: z.int().positive().default(512),
  })
  .refine(
    ({ structure, columns, network }) => structure === "none" || !(columns || network),
    "a structure holds the curvature of the old weights, so it cannot go with columns or network",
  )
  .refine(
    ({ distillation, remove }) => !(distillation && remove),
    "distillation cannot go with remove",
  )
  .refine(
    ({ weighting, columns, network, distillation }) =>
      weighting === "none" || !(columns || network || distillation),
    "a weighting rebuilds the gradient of the old network's loss, so it cannot go with columns, network or distillation",
  )
  .refine(
    ({ weighting, structure }) => weighting === "none" || structure === "none",
    "a weighting and a structure would both count the inputs outside the memory, so give only one",
  )
  .refine(
    ({ weighting, optimizer }) => weighting === "none" || optimizer !== "lbfgs",
    "a weighting gives a gradient but no loss, so it cannot go with lbfgs",
  );

export type AdaptSettings = z.output<typeof adaptSchema>;
