// What a model holds besides its method's posterior, so that its error bars stay honest.
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { Units } from "../data/scaling";
import type { TensorReader } from "../saving/tensor-file";
import { nameTensors } from "../saving/trees";
import { type CategoryBlock, categoryBlockSchema } from "./categories";
import { type GroupEffects, groupEffectsSchema } from "./group-effects";
import { type HeldOutNoise, heldOutNoiseSchema } from "./held-out-noise";
import type { TrainingRange } from "./input-range";

/** Corrections to a method's own predictive distribution. */
export interface Safeguards {
  /** Outside it, predictions fall back to the training targets. */
  readonly range?: TrainingRange;
  /** For each output, the noise that takes the place of the method's. With groups it is that of a new group. */
  readonly noise?: HeldOutNoise[];
  /** What is known of each training group. */
  readonly groups?: GroupEffects;
  /** The one-hot blocks among the inputs. */
  readonly categories?: CategoryBlock[];
}

export const storedSafeguardsSchema = z.strictObject({
  hasRange: z.boolean(),
  noise: z.array(heldOutNoiseSchema).optional(),
  groups: groupEffectsSchema.optional(),
  categories: z.array(categoryBlockSchema).min(1).optional(),
});

type StoredSafeguards = z.output<typeof storedSafeguardsSchema>;

export function storeSafeguards({ range, noise, groups, categories }: Safeguards): {
  config: StoredSafeguards;
  tensors: Record<string, Tensor>;
} {
  return {
    config: { hasRange: range !== undefined, noise, groups, categories },
    tensors: range ? nameTensors("range", range) : {},
  };
}

function checkSizes({ noise, groups, categories = [] }: Safeguards, units: Units): void {
  const outputs = units.targets.scale.size;
  const fitsUnits = ({ columns, variances }: CategoryBlock) =>
    variances.length === outputs && columns.every((column) => column < units.inputShape[0]);
  if (noise && noise.length !== outputs) throw new Error("its noise does not fit its outputs");
  if (groups && noise?.length !== 1) throw new Error("its groups do not fit its noise");
  if (!categories.every(fitsUnits)) throw new Error("its categories do not fit its columns");
}

export function restoreSafeguards(
  { hasRange, ...stored }: StoredSafeguards,
  file: TensorReader,
  units: Units,
): Safeguards {
  checkSizes(stored, units);
  if (!hasRange) return stored;
  const { inputShape, targets } = units;
  const range = {
    low: file.tensor("range.low", inputShape, "float64"),
    high: file.tensor("range.high", inputShape, "float64"),
    targetMean: file.tensor("range.targetMean", targets.scale.shape, "float64"),
    targetVariance: file.tensor("range.targetVariance", targets.scale.shape, "float64"),
  };
  return { ...stored, range };
}
