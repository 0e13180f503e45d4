// The posterior of `swsgp`, which predicts each row from its nearest inducing points.
import type { Representation, RepresentationFormat } from "@fsvi/model";
import { mapChunks, nameTensors, parseOptions } from "@fsvi/model/authoring";
import { kernelSchema, samplePriorPaths, type StandardKernel } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { describeKernel, type KernelDetails } from "../common/kernel-details";
import { applyLink, type Link, linkSchema } from "../common/links";
import { flattenRows } from "../common/rows";
import { readRows, restoreKernel, storedKernelFields } from "../common/stored-kernel";
import {
  computeConditional,
  hasFullCovariance,
  type InducingDistribution,
  predictWithRowSets,
} from "./local";
import { findNeighbors } from "./neighbors";

const TYPE = "nearest-inducing";

interface LocalModel {
  readonly kernel: StandardKernel;
  /** The kernel by which neighbours are chosen. */
  readonly rankingKernel: StandardKernel;
  readonly q: InducingDistribution;
  readonly neighbors: number;
  readonly jitter: number;
  readonly link: Link;
}

/** Draws the values at all the inducing points, as M × (functions · count). */
function sampleInducingValues(q: InducingDistribution, sampleCount: number, key: Key): Tensor {
  const [pointCount, latents] = q.mean.shape;
  const normals = T.randomNormal(key, [latents, pointCount, sampleCount]);
  const offsets = hasFullCovariance(q)
    ? T.matmul(T.tril(q.spread), normals)
    : T.mul(T.expandDims(T.exp(q.spread), 2), normals);
  const values = T.add(T.expandDims(q.mean, 2), T.moveAxis(offsets, 0, 1));
  return T.reshape(values, [pointCount, -1]);
}

export function localPosterior(model: LocalModel): Representation<KernelDetails> {
  const { kernel, rankingKernel, q, neighbors, jitter, link } = model;
  const [pointCount, latents] = q.mean.shape;
  const gatheredRootRows = hasFullCovariance(q) ? neighbors * latents : 0;
  const costPerRow = pointCount * (2 + gatheredRootRows) + 4 * neighbors ** 2;
  const findNeighborSets = (x: Tensor) => findNeighbors(rankingKernel, q.points, x, neighbors);

  const predictChunk = T.jit((x: Tensor) => {
    const { mean, variance } = predictWithRowSets(kernel, q, findNeighborSets(x), x, jitter);
    return { mean: T.expandDims(mean, 0), variance: T.expandDims(variance, 0) };
  });
  const predict = (inputs: Tensor) => mapChunks(flattenRows(inputs), costPerRow, predictChunk, 1);

  const interpolate = T.jit((x: Tensor, values: Tensor) => {
    function interpolateRow(active: Tensor, row: Tensor): Tensor {
      const points = T.gather(q.points, active);
      const { weights } = computeConditional(kernel, points, T.expandDims(row, 0), jitter);
      return T.matmul(T.squeeze(weights, 1), T.gather(values, active));
    }
    return T.vmap(interpolateRow)(findNeighborSets(x), x);
  });

  /** Matheron's rule, except that each row corrects the prior draw from its own neighbours alone. */
  function sample(inputs: Tensor, sampleCount: number, key: Key): Tensor {
    const x = flattenRows(inputs);
    if (x.shape[0] === 0) return T.zeros([sampleCount, 0, latents]);
    const [priorKey, valueKey] = T.splitKey(key);
    const prior = samplePriorPaths(kernel, { count: latents * sampleCount, key: priorKey });
    const residuals = T.sub(sampleInducingValues(q, sampleCount, valueKey), prior(q.points));
    const correction = mapChunks(x, costPerRow, (chunk) => interpolate(chunk, residuals));
    const samples = T.add(prior(x), correction);
    return T.moveAxis(T.reshape(samples, [x.shape[0], latents, sampleCount]), 2, 0);
  }

  return {
    ...applyLink(link, predict, sample),
    details: describeKernel(kernel),
    store: () => ({
      type: TYPE,
      config: {
        kernel: kernel.userKernel.toJSON(),
        ranking: rankingKernel.userKernel.toJSON(),
        unit: kernel.varianceUnit,
        points: pointCount,
        diagonal: !hasFullCovariance(q),
        neighbors,
        jitter,
        link,
      },
      tensors: nameTensors("inducing", q),
    }),
  };
}

const configSchema = z.object({
  ...storedKernelFields,
  ranking: kernelSchema,
  points: z.int().positive(),
  diagonal: z.boolean(),
  neighbors: z.int().positive(),
  jitter: z.number().positive(),
  link: linkSchema,
});

export const localFormat: RepresentationFormat<KernelDetails> = {
  type: TYPE,
  restore(reader) {
    const config = parseOptions(TYPE, configSchema, reader.config);
    const { points: pointCount, unit, neighbors, jitter, link } = config;
    const { latents } = reader;
    const spreadShape = config.diagonal ? [latents, pointCount] : [latents, pointCount, pointCount];
    return localPosterior({
      kernel: restoreKernel(reader, config.kernel, unit),
      rankingKernel: restoreKernel(reader, config.ranking, unit),
      q: {
        points: readRows(reader, "inducing.points", pointCount),
        mean: reader.tensor("inducing.mean", [pointCount, latents], "float64"),
        spread: reader.tensor("inducing.spread", spreadShape, "float64"),
      },
      neighbors,
      jitter,
      link,
    });
  },
};
