// The "kernel-expansion" representation: a mixture of Gaussian processes, all conditioned on values at one set of points.
import type { Json, Representation, RepresentationFormat, StoredReader } from "@fsvi/model";
import { nameTensors, parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { type Block, compileBlock } from "./blocks";
import type { Marginals } from "./expansion";
import { describeKernels, type KernelDetails } from "./kernel-details";
import { requireJointSize } from "./limits";
import { applyLink, type Link, linkSchema } from "./links";
import { flattenRows } from "./rows";
import {
  readParamDraws,
  readRows,
  restoreKernel,
  storedKernelFields,
  storeKernel,
} from "./stored-kernel";

const TYPE = "kernel-expansion";

const describeBlock = ({ kernel, params, ridge, mean, root }: Block): Json => ({
  ...storeKernel(kernel),
  sampled: Object.keys(params),
  functions: mean.shape[3],
  ridges: ridge.shape[1],
  hasRoot: root !== undefined,
});

/** The latent functions are those of all the blocks, in order. Every block has the same components. */
export function kernelExpansion(
  points: Tensor,
  blocks: readonly Block[],
  link: Link,
): Representation<KernelDetails> {
  const predictors = blocks.map((block) => compileBlock(block, points));
  const [draws, repeats] = blocks[0].mean.shape;
  const latents = blocks.reduce((total, { mean }) => total + mean.shape[3], 0);

  function predict(x: Tensor): Marginals {
    const [first, ...others] = predictors.map((block) => block.marginals(flattenRows(x)));
    return T.treeMap((...parts) => T.concat(parts, 2), first, ...others);
  }

  function sample(x: Tensor, sampleCount: number, key: Key): Tensor {
    requireJointSize(x);
    if (x.shape[0] === 0) return T.zeros([sampleCount, 0, latents]);
    const components = T.randomInt(T.foldIn(key, -1), draws * repeats, [sampleCount]);
    const samples = predictors.map((block, i) =>
      block.sample(flattenRows(x), components.data() as Int32Array, T.foldIn(key, i)),
    );
    return T.concat(samples, 2);
  }

  return {
    ...applyLink(link, predict, sample),
    details: describeKernels(blocks, draws),
    store() {
      const blockTensors = blocks.map(({ params, ridge, mean, root }) => ({
        params,
        ridge,
        mean,
        root,
      }));
      return {
        type: TYPE,
        config: {
          points: points.shape[0],
          draws,
          repeats,
          link,
          blocks: blocks.map(describeBlock),
        },
        tensors: { points, ...nameTensors("blocks", blockTensors) },
      };
    },
  };
}

const blockSchema = z.object({
  ...storedKernelFields,
  sampled: z.array(z.string()),
  functions: z.int().positive(),
  ridges: z.int().positive(),
  hasRoot: z.boolean(),
});

const configSchema = z.object({
  points: z.int().positive(),
  draws: z.int().positive(),
  repeats: z.int().positive(),
  link: linkSchema,
  blocks: z.array(blockSchema).min(1),
});

export function readExpansion(reader: StoredReader): Representation<KernelDetails> {
  const config = parseOptions(TYPE, configSchema, reader.config);
  const { points: pointCount, draws, repeats } = config;
  const latents = config.blocks.reduce((total, { functions }) => total + functions, 0);
  if (latents !== reader.latents) throw new Error("its functions do not fit its likelihood");

  const blocks = config.blocks.map((stored, i): Block => {
    const { kernel, unit, sampled, functions, ridges, hasRoot } = stored;
    const readTensor = (name: string, shape: T.Shape) =>
      reader.tensor(`blocks.${i}.${name}`, shape, "float64");
    return {
      kernel: restoreKernel(reader, kernel, unit),
      mean: readTensor("mean", [draws, repeats, pointCount, functions]),
      ridge: readTensor("ridge", [draws, ridges]),
      params: readParamDraws(reader, `blocks.${i}.params`, { kernel, sampled, draws }),
      root: hasRoot ? readTensor("root", [functions, pointCount, pointCount]) : undefined,
    };
  });
  return kernelExpansion(readRows(reader, "points", pointCount), blocks, config.link);
}

export const expansionFormat: RepresentationFormat<KernelDetails> = {
  type: TYPE,
  restore: readExpansion,
};
