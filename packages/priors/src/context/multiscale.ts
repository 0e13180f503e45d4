import { describeComponent, fitScaling, parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import { type ContextSampler, drawRows } from "./context";

const schema = z
  .strictObject({
    nearest: z.number().positive().default(0.05),
    farthest: z.number().positive().default(2),
  })
  .refine(({ nearest, farthest }) => nearest <= farthest, "nearest cannot be above farthest");

/**
 * Training inputs chosen at random, each moved by Gaussian noise of its own size, drawn uniformly in the logarithm. The
 * points then lie on the data, between its clusters and around it, however many columns there are.
 */
export function multiscaleContext(options?: {
  /** The least standard deviation of the noise, as a multiple of each column's. Defaults to 0.05. */
  nearest?: number;
  /** The greatest. Defaults to 2. */
  farthest?: number;
}): ContextSampler {
  const parsed = parseOptions("multiscaleContext", schema, options);
  const { nearest, farthest } = parsed;
  return {
    ...describeComponent("context sampler", "multiscale", parsed),
    bind({ x }) {
      const deviations = fitScaling(x).scale;
      return (key, count) => {
        const [rowKey, sizeKey, noiseKey] = T.splitKey(key, 3);
        const perPoint = x.shape.map((_, axis) => (axis === 0 ? count : 1));
        const position = T.randomUniform(sizeKey, perPoint);
        const size = T.mul(T.exp(T.mul(position, Math.log(farthest / nearest))), nearest);
        const noise = T.mul(T.randomNormal(noiseKey, x.shape.with(0, count)), deviations);
        return T.add(drawRows(x, rowKey, count), T.mul(noise, size));
      };
    },
  };
}
