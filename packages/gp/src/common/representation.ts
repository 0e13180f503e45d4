// A mixture of kernel expansions about one set of points.
import type { Json, Representation, RepresentationFormat, StoredReader, Units } from "@fsvi/model";
import { count, namedTensors, parseOptions, positive, readTree } from "@fsvi/model/internal";
import type { Kernel } from "@fsvi/priors";
import { kernelSchema } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { type Block, evaluated } from "./blocks";
import { type Link, linked, linkSchema } from "./links";
import { requireAtMost } from "./posed";
import { asRows, rowScaling, StandardKernel } from "./standard-kernel";

const TYPE = "kernel-expansion";

/** What a posterior with kernels tells besides its predictions. */
export interface KernelDetails {
  /** In your units: one for all the functions, or one each. Sampled hyperparameters are at their geometric means. */
  readonly kernels: readonly Kernel[];
  /** For each of those, its kernel at every draw that was kept. A method that samples none has one. */
  kernelDraws(): Kernel[][];
}

export const requireJoint = (x: Tensor): void =>
  requireAtMost(10_000, x.shape[0], "Rows that are sampled jointly", "Use predict, or fewer rows.");

export function kernelDetails(
  blocks: readonly Pick<Block, "kernel" | "params">[],
  draws: number,
): KernelDetails {
  const reduced = ({ kernel, params }: (typeof blocks)[number], f: (all: Tensor) => Tensor) =>
    kernel.own.withParams(T.treeMap(f, params));
  return {
    kernels: blocks.map((block) => reduced(block, (all) => T.mean(all, 0))),
    kernelDraws: () =>
      blocks.map((block) =>
        Array.from({ length: draws }, (_, h) => reduced(block, (all) => T.gather(all, h))),
      ),
  };
}

export function kernelExpansion(
  points: Tensor,
  blocks: readonly Block[],
  link: Link,
): Representation<KernelDetails> {
  const parts = blocks.map((block) => evaluated(block, points));
  const [draws, repeats] = blocks[0].mean.shape;
  const marginals = (x: Tensor) => {
    const [first, ...others] = parts.map((part) => part.marginals(asRows(x)));
    return T.treeMap((...each) => T.concat(each, 2), first, ...others);
  };
  const sample: Representation["sample"] = (x, total, key) => {
    requireJoint(x);
    if (x.shape[0] === 0)
      return T.zeros([total, 0, blocks.reduce((sum, { mean }) => sum + mean.shape[3], 0)]);
    const picks = T.randomInt(T.foldIn(key, -1), draws * repeats, [total]).data() as Int32Array;
    return T.concat(
      parts.map((part, i) => part.sample(asRows(x), picks, T.foldIn(key, i))),
      2,
    );
  };
  return {
    ...linked(link, marginals, sample),
    details: kernelDetails(blocks, draws),
    store: () => ({
      type: TYPE,
      config: {
        points: points.shape[0],
        draws,
        repeats,
        link,
        blocks: blocks.map(({ kernel, params, ridge, mean, root }): Json => ({
          kernel: kernel.own.toJSON(),
          unit: kernel.unit,
          sampled: Object.keys(params),
          functions: mean.shape[3],
          ridges: ridge.shape[1],
          hasRoot: root !== undefined,
        })),
      },
      tensors: {
        points,
        ...namedTensors(
          "blocks",
          blocks.map(({ params, ridge, mean, root }) => ({ params, ridge, mean, root })),
        ),
      },
    }),
  };
}

export const storedKernel = { kernel: kernelSchema, unit: positive };

/** The shapes of the draws of a kernel's hyperparameters. */
export const drawsLike = (
  kernel: Kernel,
  names: readonly string[],
  draws: number,
): Record<string, Tensor> =>
  Object.fromEntries(names.map((name) => [name, T.zeros([draws, ...kernel.params()[name].shape])]));

export const widthOf = ({ inputShape }: Units): number => inputShape.reduce((a, b) => a * b);

const schema = z.object({
  points: count,
  draws: count,
  repeats: count,
  link: linkSchema,
  blocks: z
    .array(
      z.object({
        ...storedKernel,
        sampled: z.array(z.string()),
        functions: count,
        ridges: count,
        hasRoot: z.boolean(),
      }),
    )
    .min(1),
});

export function readExpansion(reader: StoredReader): Representation<KernelDetails> {
  const { points, draws, repeats, link, blocks } = parseOptions(TYPE, schema, reader.config);
  if (blocks.reduce((sum, { functions }) => sum + functions, 0) !== reader.latents)
    throw new Error("its functions do not fit its likelihood");
  const read = blocks.map(({ kernel, unit, sampled, functions, ridges, hasRoot }, i): Block => {
    const tensor = (name: string, shape: T.Shape) =>
      reader.tensor(`blocks.${i}.${name}`, shape, "float64");
    return {
      kernel: new StandardKernel(kernel, rowScaling(reader), unit),
      mean: tensor("mean", [draws, repeats, points, functions]),
      ridge: tensor("ridge", [draws, ridges]),
      params: readTree(reader, `blocks.${i}.params`, drawsLike(kernel, sampled, draws)),
      root: hasRoot ? tensor("root", [functions, points, points]) : undefined,
    };
  });
  return kernelExpansion(reader.tensor("points", [points, widthOf(reader)], "float64"), read, link);
}

export const expansionFormat: RepresentationFormat<KernelDetails> = {
  type: TYPE,
  restore: readExpansion,
};

/** A block whose kernel is settled. */
export const settledBlock = (
  kernel: StandardKernel,
  ridge: Tensor,
  mean: Tensor,
  root?: Tensor,
): Block => ({
  kernel,
  params: {},
  ridge: T.reshape(ridge, [1, -1]),
  mean: T.reshape(mean, [1, -1, ...mean.shape.slice(-2)]),
  root,
});
