import {
  componentOption,
  type ComponentSchema,
  describeComponent,
  parseOptions,
} from "@fsvi/model/authoring";
import { concat, splitKey } from "@fsvi/tensor-core";
import { z } from "zod";
import type { ContextSampler } from "./context";
import { augmentedContext, monochromeContext, randomPixelContext, rotatedContext } from "./images";
import { multiscaleContext } from "./multiscale";
import { boxContext, dataContext, pointsContext } from "./samplers";

/** Several samplers, each giving a fixed share of the points in proportion to its weight. */
export function mixedContext(options: {
  /** Those to mix. */
  samplers: readonly ContextSampler[];
  /** One for each sampler. Defaults to equal ones. */
  weights?: readonly number[];
}): ContextSampler {
  const schema = z
    .strictObject({
      samplers: z.array(contextSchema).min(1),
      weights: z.array(z.number().positive()).optional(),
    })
    .refine(
      ({ weights, samplers }) => !weights || weights.length === samplers.length,
      "there must be one weight per sampler",
    );
  const parsed = parseOptions("mixedContext", schema, options);
  const weights = parsed.weights ?? parsed.samplers.map(() => 1);
  const sumWeightsBefore = (i: number) => weights.slice(0, i).reduce((a, b) => a + b, 0);
  return {
    ...describeComponent("context sampler", "mixed", parsed),
    bind(problem) {
      const draws = parsed.samplers.map((sampler) => sampler.bind(problem));
      return (key, count) => {
        const boundary = (i: number) =>
          Math.round((count * sumWeightsBefore(i)) / sumWeightsBefore(weights.length));
        return concat(
          splitKey(key, draws.length).map((samplerKey, i) =>
            draws[i](samplerKey, boundary(i + 1) - boundary(i)),
          ),
        );
      };
    },
  };
}

export const contextSchema: ComponentSchema<ContextSampler> = componentOption<ContextSampler>(
  "context sampler",
  () => ({
    box: boxContext,
    data: dataContext,
    multiscale: multiscaleContext,
    points: pointsContext,
    monochrome: monochromeContext,
    rotated: rotatedContext,
    augmented: augmentedContext,
    "random-pixel": randomPixelContext,
    mixed: mixedContext,
  }),
);
