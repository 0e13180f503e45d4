import { type Key, mapSequentially, splitKeys, type Tensor } from "@fsvi/tensor-core";
import { z } from "zod";

/** A predictive that mixes draws keeps its key, so that it is one fixed distribution. */
export interface DrawSettings {
  /** How many draws it mixes. */
  readonly samples: number;
  /** What they are drawn with. */
  readonly key: Key;
}

export const predictiveSamplesOption = z
  .int()
  .positive()
  .max(10_000)
  .default(100)
  .describe("How many draws a sampled predictive mixes.");

/** Stacks `count` results of `draw`, each with a key of its own. */
export function drawSequentially(draw: (key: Key) => Tensor, count: number, key: Key): Tensor {
  return mapSequentially(draw, splitKeys(key, count));
}
