// Whole functions that can be evaluated anywhere afterwards (Wilson, Borovitskiy, Terenin, Mostowsky and Deisenroth, 2020).
import { type Inputs, OptionError, type SampleOptions, type Units } from "@fsvi/model";
import {
  byChunks,
  count,
  parseOptions,
  restored,
  standardized,
  toInputs,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { asRows } from "./standard-kernel";

/** Options of `pathwise`. */
export interface PathwiseOptions extends SampleOptions {
  /** The random features that stand for the prior. Its covariance is off by about 1 / √features. Defaults to 2,000. */
  features?: number;
}

/** The values of some fixed functions at any rows: count × rows, and × functions if the likelihood has several. */
export type SampledFunctions = (x: Inputs) => number[][] | number[][][];

export const FEATURES = 2000;

/** Functions from the prior, as rows × count. */
export function priorPaths(
  { features }: { features?: (a: Tensor, count: number, key: Key) => Tensor },
  draws: number,
  key: Key,
  size = FEATURES,
): (x: Tensor) => Tensor {
  if (!features)
    throw new OptionError(
      "These functions are drawn from random features, which a white, spline or infinite-width kernel lacks.",
    );
  const [featureKey, weightKey] = T.splitKey(key);
  const at = T.jit((x: Tensor) =>
    T.div(
      T.matmul(features(x, size, featureKey), T.randomNormal(weightKey, [size, draws])),
      Math.sqrt(size),
    ),
  );
  return (x) => byChunks(x, size, at);
}

const schema = z.strictObject({
  count: count.default(20),
  seed: z.int().default(0),
  features: count.max(1e5).default(FEATURES),
});

/** @param pathsOf - Gives one latent function's standardised draws, as rows × count. */
export function pathwiseOf(
  units: Units,
  latents: number,
  pathsOf: (latent: number, count: number, key: Key, features: number) => (x: Tensor) => Tensor,
): (options?: PathwiseOptions) => SampledFunctions {
  return (options) => {
    const { count: draws, seed, features } = parseOptions("pathwise", schema, options);
    const paths = T.splitKey(T.randomKey(seed), latents).map((key, i) =>
      pathsOf(i, draws, key, features),
    );
    return (inputs) => {
      const x = asRows(standardized(toInputs(inputs, "x", units.inputShape), units.inputs));
      const f = T.stack(
        paths.map((path) => T.transpose(path(x))),
        2,
      );
      const values = units.classes ? f : restored(f, units.targets);
      return (latents === 1 ? T.squeeze(values, 2) : values).toArray<number[][]>();
    };
  };
}
