import {
  component,
  type ComponentSchema,
  componentSchema,
  parseOptions,
  positive,
} from "@fsvi/model/internal";
import { concat, splitKey } from "@fsvi/tensor-core";
import { z } from "zod";
import type { ContextSampler } from "./context";
import { augmentedContext, monochromeContext, randomPixelContext, rotatedContext } from "./images";
import { boxContext, dataContext, pointsContext } from "./samplers";

/** Several samplers, each giving a fixed share of the points in proportion to its weight (equal by default). */
export function mixedContext(options: {
  samplers: readonly ContextSampler[];
  weights?: readonly number[];
}): ContextSampler {
  const schema = z
    .strictObject({
      samplers: z.array(contextSchema).min(1),
      weights: z.array(positive).optional(),
    })
    .refine(
      (o) => !o.weights || o.weights.length === o.samplers.length,
      "there must be one weight per sampler",
    );
  const parsed = parseOptions("mixedContext", schema, options);
  const weights = parsed.weights ?? parsed.samplers.map(() => 1);
  const before = (i: number) => weights.slice(0, i).reduce((a, b) => a + b, 0);
  return {
    ...component("context sampler", "mixed", parsed),
    bind(problem) {
      const draws = parsed.samplers.map((sampler) => sampler.bind(problem));
      return (key, count) => {
        const boundary = (i: number) => Math.round((count * before(i)) / before(weights.length));
        return concat(
          splitKey(key, draws.length).map((k, i) => draws[i](k, boundary(i + 1) - boundary(i))),
        );
      };
    },
  };
}

export const contextSchema: ComponentSchema<ContextSampler> = componentSchema<ContextSampler>(
  "context sampler",
  () => ({
    box: boxContext,
    data: dataContext,
    points: pointsContext,
    monochrome: monochromeContext,
    rotated: rotatedContext,
    augmented: augmentedContext,
    "random-pixel": randomPixelContext,
    mixed: mixedContext,
  }),
);
