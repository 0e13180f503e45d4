// The options that the reconstruction methods share.
import type { Optimizer } from "@fsvi/model";
import { commonOptions } from "@fsvi/model/authoring";
import { z } from "zod";

/** Options of every deep image prior. */
export interface DipOptions {
  /** The channels of each of the U-Net's layers, at most 256. Defaults to 32. */
  channels?: number;
  /** How many resolutions the U-Net has, at most 6. Defaults to 3. */
  scales?: number;
  /** The steps of fitting the U-Net. More steps fit more of the noise. Defaults to 2,000. */
  steps?: number;
  /** The optimizer that fits the U-Net. Defaults to Adam with a learning rate of 0.001. */
  optimizer?: Optimizer;
  /** λ, the weight of the total variation against the mean squared error. Defaults to 1e-4. */
  tvWeight?: number;
  /** The noise variance of each measurement, if you know it. By default it is estimated. */
  noiseVariance?: number;
  /**
   * Each pixel's variance gains what the noise causes along this many of the operator's leading singular
   * vectors, at most 1,000. Defaults to 100.
   */
  noiseRank?: number;
}

export const dipOptions = {
  channels: z.int().positive().max(256).default(32),
  scales: z.int().positive().max(6).default(3),
  steps: z.int().positive().default(2000),
  optimizer: commonOptions.optimizer.prefault({ type: "adam", learningRate: 1e-3 }),
  tvWeight: z.number().min(0).default(1e-4),
  noiseVariance: z.number().positive().optional(),
  noiseRank: z.int().min(0).max(1000).default(100),
};

/** Those options, with their defaults filled in. */
export type DipSettings = z.output<z.ZodObject<typeof dipOptions>>;
