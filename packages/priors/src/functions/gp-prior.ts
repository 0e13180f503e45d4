import type { Problem } from "@fsvi/model";
import { describeComponent, type Kernel, parseOptions, unstandardize } from "@fsvi/model/authoring";
import { broadcastTo, mul, reshape, slice, stack, type Tensor, treeMap } from "@fsvi/tensor-core";
import { z } from "zod";
import { fitKernel, type KernelData, scaleKernel } from "../kernels/fit";
import { kernelSchema } from "@fsvi/model/internal";
import { type GaussianPrior, createGaussianProcess } from "./prior";

/** Options of {@link gpPrior}. */
export interface GpPriorOptions {
  /** Whether to maximise the exact evidence, starting from the kernel as given. Defaults to true. */
  optimize?: boolean;
  /** The most rows to do that on, since it costs their cube. Defaults to 1,000; with C classes, ∛C times fewer. */
  optimizeRows?: number;
}

const schema = z.strictObject({
  kernel: kernelSchema.prefault("matern52"),
  optimize: z.boolean().default(true),
  optimizeRows: z.int().positive().max(10_000).default(1000),
});

const flattenExamples = (x: Tensor) => reshape(x, [x.shape[0], -1]);

/** Classes share one kernel. Each regression output has its own, in its own units. */
export function groupByKernel(problem: Problem): KernelData[] {
  const { y, targets, likelihood, latents } = problem;
  const inputShape = problem.x.shape.slice(1);
  const rows = {
    x: flattenExamples(problem.x),
    inputs: treeMap((leaf) => reshape(broadcastTo(leaf, inputShape), [-1]), problem.inputs),
    isotropic: inputShape.length > 1,
  };
  const { mean, variance } = likelihood.latentTargets(y);
  if (likelihood.task === "classification")
    return [{ ...rows, y: mean, knownNoise: variance, unit: 1 }];
  const scales = targets.scale.data();
  const hasUnits = likelihood.latentUnits !== "none";
  return Array.from({ length: latents }, (_, i) => ({
    ...rows,
    y: slice(mean, i, i + 1, 1),
    knownNoise: variance && slice(variance, i, i + 1, 1),
    unit: hasUnits ? scales[i % scales.length] ** 2 : 1,
  }));
}

export function createGpPrior(options: unknown): GaussianPrior {
  const parsed = parseOptions("gpPrior", schema, options);
  return {
    ...describeComponent("prior", "gp", parsed),
    isGaussian: true,
    async fit(problem, context) {
      const groups = groupByKernel(problem);
      const kernels: Kernel[] = [];
      const noiseVariances: number[] = [];
      for (const group of groups) {
        const limits = {
          maxRows: Math.ceil(parsed.optimizeRows / Math.cbrt(group.y.shape[1])),
          maxIterations: 50,
        };
        if (parsed.optimize) {
          const fitted = await fitKernel(parsed.kernel, group, limits, context);
          kernels.push(fitted.kernel);
          noiseVariances.push(fitted.noiseVariance);
        } else {
          kernels.push(
            problem.standardize ? scaleKernel(parsed.kernel, group).kernel : parsed.kernel,
          );
        }
      }
      const covariance = (x: Tensor) =>
        stack(
          kernels.map((kernel, i) =>
            mul(kernel.gram(flattenExamples(unstandardize(x, problem.inputs))), 1 / groups[i].unit),
          ),
        );
      return {
        kernels,
        ...(parsed.optimize && { noiseVariances }),
        ...createGaussianProcess(covariance, problem.latents),
      };
    },
  };
}

/**
 * A Gaussian-process prior around the mean of the training targets, or around 0 without
 * standardisation. For another mean, give the method a `meanFunction`. For classification it is a prior on the logits, fitted to the labels as Milios et al.
 * (2018) transform them.
 *
 * @param kernel - Defaults to {@link matern52}, with a lengthscale for each input. Images are
 * read as rows of pixels, which share one.
 */
export function gpPrior(kernel?: Kernel, options?: GpPriorOptions): GaussianPrior {
  return createGpPrior({ kernel, ...options });
}
