// A mixture of Gaussian processes, each held as its weights K⁻¹μ, so that no n × n matrix is saved.
import type { Representation, RepresentationFormat } from "@fsvi/model";
import { mapChunks, nameTensors, parseOptions, runWorkSync } from "@fsvi/model/authoring";
import type { KernelParams } from "@fsvi/priors";
import { samplePriorPaths, type StandardKernel } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { Marginals } from "../common/expansion";
import { describeKernels, type KernelDetails } from "../common/kernel-details";
import { applyLink, type Link, linkSchema } from "../common/links";
import { flattenRows, sliceColumn } from "../common/rows";
import {
  readParamDraws,
  readRows,
  restoreKernel,
  storedKernelFields,
  storeKernel,
} from "../common/stored-kernel";
import { boundVariance } from "./neighbor-variance";
import { Solver, solverOptions } from "./solver";
import { compileGramProducts, createSystem } from "./system";

const TYPE = "iterative-gp";

/** The options that prediction needs, which are saved with the model. */
export const iterativeSettingsSchema = z.object({
  ...solverOptions,
  varianceNeighbors: z
    .union([z.int().positive().max(2000), z.literal("all")])
    .default(200)
    .describe(
      'A predictive variance is conditioned on this many nearby training rows, which can only overstate it. "all" is exact, at the cost of a solve for each predicted row.',
    ),
});

type Settings = z.output<typeof iterativeSettingsSchema>;

/** One Gaussian process posterior for each draw of the hyperparameters. */
export interface IterativeModel {
  readonly kernel: StandardKernel;
  /** The log hyperparameters that differ between the draws, with a first axis over them. */
  readonly params: KernelParams;
  readonly x: Tensor;
  /** K⁻¹μ, as draws × n × functions. */
  readonly weights: Tensor;
  /** S, the square roots of the sites' precisions, in the same shape. */
  readonly scales: Tensor;
}

/** One draw, so without the first axis. */
type Draw = Pick<IterativeModel, "params" | "weights" | "scales">;

/** Compiles the predictions of a single draw. One program serves them all. */
function compileDrawPredictor({ kernel, x, weights }: IterativeModel, settings: Settings) {
  const [, rows, latents] = weights.shape;
  const costPerRow = 4 * rows;
  const products = compileGramProducts(kernel, x);
  const multiplyCrossGram = T.jit((params: KernelParams, testX: Tensor, coefficients: Tensor) =>
    T.matmul(kernel.withParams(params).gram(testX, x), coefficients),
  );

  /** (K + S⁻²)⁻¹ b for each latent function, with the right-hand sides b that `buildSides` gives it. */
  function solveLatents(draw: Draw, buildSides: (latent: number) => Tensor): Tensor[] {
    const solver = new Solver(settings, T.randomKey(0));
    const gram = products.withParams(draw.params);
    return Array.from({ length: latents }, (_, latent) => {
      const scale = sliceColumn(draw.scales, latent);
      const solve = solver.prepare(createSystem(gram, x, scale));
      const solution = runWorkSync(solve(T.mul(scale, buildSides(latent))));
      if (!solver.converged) throw new T.NumericalError(solver.warnings[0]);
      return T.mul(scale, solution);
    });
  }

  function computeExactVariance(draw: Draw, testX: Tensor): Tensor {
    const drawKernel = kernel.withParams(draw.params);
    const crossGram = drawKernel.gram(x, testX);
    const variances = solveLatents(draw, () => crossGram).map((solution) => {
      const explainedVariance = T.sum(T.mul(crossGram, solution), 0);
      return T.relu(T.sub(drawKernel.diagonal(testX), explainedVariance));
    });
    return T.stack(variances, 1);
  }

  const { varianceNeighbors } = settings;
  const computeVariance =
    varianceNeighbors === "all"
      ? computeExactVariance
      : T.jit((draw: Draw, testX: Tensor) =>
          boundVariance(kernel.withParams(draw.params), x, draw.scales, testX, varianceNeighbors),
        );

  return {
    /** As m × functions. */
    marginals: (draw: Draw, testX: Tensor): Marginals =>
      mapChunks(testX, costPerRow, (chunk) => ({
        mean: multiplyCrossGram(draw.params, chunk, draw.weights),
        variance: computeVariance(draw, chunk),
      })),

    /** Draws functions by Matheron's rule, as count × m × functions. */
    sample(draw: Draw, testX: Tensor, sampleCount: number, key: Key): Tensor {
      const drawKernel = kernel.withParams(draw.params);
      const priors = Array.from({ length: latents }, (_, latent) =>
        samplePriorPaths(drawKernel, { count: sampleCount, key: T.foldIn(key, 2 * latent) }),
      );
      const priorWeights = solveLatents(draw, (latent) => {
        const normals = T.randomNormal(T.foldIn(key, 2 * latent + 1), [rows, sampleCount]);
        return T.add(priors[latent](x), T.div(normals, sliceColumn(draw.scales, latent)));
      });
      const samples = priors.map((prior, latent) => {
        const coefficients = T.sub(sliceColumn(draw.weights, latent), priorWeights[latent]);
        const correction = mapChunks(testX, costPerRow, (chunk) =>
          multiplyCrossGram(draw.params, chunk, coefficients),
        );
        return T.transpose(T.add(prior(testX), correction));
      });
      return T.stack(samples, 2);
    },
  };
}

/** @param options - Any that are not among the settings are left out of the file. */
export function iterativePosterior(
  model: IterativeModel,
  link: Link,
  options: Settings,
): Representation<KernelDetails> {
  const { kernel, params, x, weights, scales } = model;
  const [draws, rows] = weights.shape;
  const settings = iterativeSettingsSchema.parse(options);
  const predictor = compileDrawPredictor(model, settings);
  const selectDraw = (index: number): Draw =>
    T.treeMap((values) => T.gather(values, index), { params, weights, scales });

  function predict(inputs: Tensor): Marginals {
    const [first, ...others] = Array.from({ length: draws }, (_, index) =>
      predictor.marginals(selectDraw(index), flattenRows(inputs)),
    );
    return T.treeMap((...parts) => T.stack(parts), first, ...others);
  }

  function sample(inputs: Tensor, sampleCount: number, key: Key): Tensor {
    const drawIndices = [...T.randomInt(T.foldIn(key, -1), draws, [sampleCount]).data()];
    const samples = [...new Set(drawIndices)].map((index) => {
      const share = drawIndices.filter((other) => other === index).length;
      return predictor.sample(selectDraw(index), flattenRows(inputs), share, T.foldIn(key, index));
    });
    return T.concat(samples);
  }

  return {
    ...applyLink(link, predict, sample),
    details: describeKernels([model], draws),
    store: () => ({
      type: TYPE,
      config: { ...storeKernel(kernel), sampled: Object.keys(params), draws, rows, link, settings },
      tensors: { x, weights, scales, ...nameTensors("params", params) },
    }),
  };
}

const configSchema = z.object({
  ...storedKernelFields,
  sampled: z.array(z.string()),
  draws: z.int().positive(),
  rows: z.int().positive(),
  link: linkSchema,
  settings: iterativeSettingsSchema,
});

export const iterativeFormat: RepresentationFormat<KernelDetails> = {
  type: TYPE,
  restore(reader) {
    const config = parseOptions(TYPE, configSchema, reader.config);
    const shape = [config.draws, config.rows, reader.latents];
    const model = {
      kernel: restoreKernel(reader, config.kernel, config.unit),
      weights: reader.tensor("weights", shape, "float64"),
      scales: reader.tensor("scales", shape, "float64"),
      x: readRows(reader, "x", config.rows),
      params: readParamDraws(reader, "params", config),
    };
    return iterativePosterior(model, config.link, config.settings);
  },
};
