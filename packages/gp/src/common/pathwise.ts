// A posterior's `pathwise` method: drawn functions in the user's units.
import type { Inputs, SampleOptions, Units } from "@fsvi/model";
import { parseOptions, readInputs, unstandardize } from "@fsvi/model/authoring";
import { DEFAULT_FEATURES, type Paths, type PathSettings } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import { standardizeRows } from "./rows";

/** Options of `pathwise`. */
export interface PathwiseOptions extends SampleOptions {
  /** How many random features approximate the prior, whose covariance is then off by about 1 / √features. Defaults to 2,000. */
  features?: number;
}

/** Evaluates sampled functions at any rows: count × rows, and × functions if the likelihood has several. */
export type SampledFunctions = (x: Inputs) => number[][] | number[][][];

const schema = z.strictObject({
  count: z.int().positive().default(20),
  seed: z.int().default(0),
  features: z.int().positive().max(1e5).default(DEFAULT_FEATURES),
});

/**
 * Builds a posterior's `pathwise` method, which works in the user's units.
 *
 * @param samplePaths - Draws one latent function, in standardised units.
 */
export function createPathwiseSampler(
  units: Units,
  latents: number,
  samplePaths: (latent: number, settings: PathSettings) => Paths,
): (options?: PathwiseOptions) => SampledFunctions {
  return (options) => {
    const { seed, ...sizes } = parseOptions("pathwise", schema, options);
    const keys = T.splitKey(T.randomKey(seed), latents);
    const pathsByLatent = keys.map((key, latent) => samplePaths(latent, { ...sizes, key }));
    return (inputs) => {
      const x = standardizeRows(inputs, units);
      const valuesByLatent = pathsByLatent.map((paths) => T.transpose(paths(x)));
      const standardValues = T.stack(valuesByLatent, 2);
      let values = units.classes ? standardValues : unstandardize(standardValues, units.targets);
      if (units.meanFunction) {
        const trend = units.meanFunction.evaluate(readInputs(inputs, "x", units.inputShape));
        const outputs = units.targets.scale.size;
        // Any further latent functions, such as those of an input-dependent noise, have no trend.
        values = T.add(
          values,
          T.pad(T.reshape(trend, [x.shape[0], outputs]), [[0, latents - outputs]]),
        );
      }
      return (latents === 1 ? T.squeeze(values, 2) : values).toArray<number[][]>();
    };
  };
}
