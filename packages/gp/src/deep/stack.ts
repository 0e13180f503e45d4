// The interface that implicit processes and random-feature Gaussian processes share, with its prediction and saving.
import type { Json, Representation, RepresentationFormat } from "@fsvi/model";
import { nameTensors, parseOptions, readTree } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { Marginals } from "../common/expansion";
import { applyLink, type Link, linkSchema } from "../common/links";

/** Layers of random functions, the last of which is Gaussian given the others. */
export interface Stack<Params> {
  /** Whether a forward pass samples nothing, so that one pass gives the whole predictive distribution. */
  readonly isGaussian: boolean;
  /** @param x - A sample of the training inputs. */
  init(key: Key, x: Tensor): Params;
  /**
   * Samples the inner layers. Returns the last layer's marginals as n × latents, and the KL divergence from the prior.
   *
   * @param isTraining - Lets each row have its own noise.
   */
  forward(params: Params, x: Tensor, key: Key, isTraining: boolean): Marginals & { kl: Tensor };
  /** Draws one whole function, as n × latents. */
  sample(params: Params, x: Tensor, key: Key): Tensor;
  /** Applies `freeze` to the hyperparameters that do not move early in training. */
  freezeHyperparameters?(params: Params, freeze: (leaf: Tensor) => Tensor): Params;
}

/** One kind of stack. A design and the key of its fixed random draws are all that it takes to rebuild one. */
export interface StackFamily<Design, Params> {
  /** Its name in a model file. */
  readonly type: string;
  /** Picks the design out of a method's options, or out of a file. */
  readonly designSchema: z.ZodType<Design>;
  build(design: Design, inputShape: T.Shape, latents: number, fixedKey: Key): Stack<Params>;
}

interface TrainedStack<Design, Params> {
  readonly design: Design;
  readonly params: Params;
  /** How many forward passes a prediction mixes. */
  readonly passes: number;
  readonly link: Link;
  readonly fixedKey: Key;
}

/** The posterior as an equal mixture of forward passes. */
export function stackPosterior<Design, Params>(
  type: string,
  stack: Stack<Params>,
  { design, params, passes, link, fixedKey }: TrainedStack<Design, Params>,
): Representation {
  const predict = T.jit((x: Tensor) => {
    function runPass(key: Key): Tensor {
      const { mean, variance } = stack.forward(params, x, key, false);
      return T.stack([mean, variance]);
    }
    const keys = T.splitKeys(T.foldIn(fixedKey, -1), stack.isGaussian ? 1 : passes);
    const [mean, variance] = T.unstack(T.mapSequentially(runPass, keys), 1);
    return { mean, variance };
  });
  const sample = T.jit((x: Tensor, sampleCount: number, key: Key) =>
    T.mapSequentially(
      (drawKey: Key) => stack.sample(params, x, drawKey),
      T.splitKeys(key, sampleCount),
    ),
  );
  return {
    ...applyLink(link, predict, sample),
    store: () => ({
      type,
      config: { design: JSON.parse(JSON.stringify(design)) as Json, passes, link },
      tensors: { ...nameTensors("params", params), key: fixedKey },
    }),
  };
}

export function createStackFormat<Design, Params>(
  family: StackFamily<Design, Params>,
): RepresentationFormat {
  const configSchema = z.object({
    design: family.designSchema,
    passes: z.int().positive().max(10_000),
    link: linkSchema,
  });
  return {
    type: family.type,
    restore(reader) {
      const config = parseOptions(family.type, configSchema, reader.config);
      const fixedKey = reader.tensor("key", [2], "int32");
      const stack = family.build(config.design, reader.inputShape, reader.latents, fixedKey);
      const template = stack.init(fixedKey, T.zeros([1, ...reader.inputShape]));
      const params = readTree(reader, "params", template);
      return stackPosterior(family.type, stack, { ...config, params, fixedKey });
    },
  };
}
