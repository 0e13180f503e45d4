// A Gaussian approximation as a representation. Its file holds the sites, and not their n × n factors.
import type { Representation, RepresentationFormat, Units } from "@fsvi/model";
import { parseOptions } from "@fsvi/model/authoring";
import { samplePosteriorPaths, type StandardKernel } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { createFixedBlock } from "../common/blocks";
import { conditionalCovariance } from "../common/expansion";
import { requireJointSize } from "../common/limits";
import { type Link, linkSchema } from "../common/links";
import { createPathwiseSampler } from "../common/pathwise";
import { kernelExpansion } from "../common/representation";
import { standardizeRows } from "../common/rows";
import { readRows, restoreKernel, storedKernelFields, storeKernel } from "../common/stored-kernel";
import { type ExactGpDetails, requireOutput } from "../exact/details";
import type { Sites } from "./sites";

const TYPE = "gaussian-sites";

interface SiteModel {
  readonly kernel: StandardKernel;
  readonly x: Tensor;
  readonly sites: Sites;
  readonly link: Link;
  /** In the user's units. */
  readonly logEvidence: number;
  /** The log density of each row given the others, in the user's units. */
  readonly leaveOneOut: Tensor;
}

export function sitePosterior(
  units: Units,
  { kernel, x, sites, link, logEvidence, leaveOneOut }: SiteModel,
): Representation<ExactGpDetails> {
  // A site acts as an observation of h / W with the noise variance 1 / W.
  const siteVariances = T.unstack(T.div(1, sites.precision), 1);
  const siteMeans = T.unstack(T.div(sites.shift, sites.precision), 1);
  const latents = siteMeans.length;
  const condition = T.jit((ridge: Tensor, values: Tensor) => {
    const factor = T.cholesky(T.addDiagonal(kernel.gram(x), ridge));
    const whitened = T.solveTriangular(factor, T.expandDims(values, 1));
    return { points: x, ridge, factor, whitened };
  });
  const conditionLatent = (latent: number) => condition(siteVariances[latent], siteMeans[latent]);

  const blocks = siteVariances.map((ridge, latent) =>
    createFixedBlock(kernel, ridge, conditionLatent(latent).whitened),
  );
  const expansion = kernelExpansion(x, blocks, link);
  return {
    latent: expansion.latent,
    marginalDraws: expansion.marginalDraws,
    sample: expansion.sample,
    details: {
      logEvidence,
      kernels: [kernel.userKernel],
      noiseVariances: [],
      leaveOneOut: () => leaveOneOut.toArray(),
      covariance(inputs, output = 0) {
        requireOutput(output, latents);
        const rows = standardizeRows(inputs, units);
        requireJointSize(rows);
        const covariance = conditionalCovariance(kernel, x, conditionLatent(output).factor, rows);
        return T.mul(covariance, units.targets.scale.data()[output] ** 2).toArray();
      },
      pathwise: createPathwiseSampler(units, latents, (latent, settings) =>
        samplePosteriorPaths(kernel, conditionLatent(latent), settings),
      ),
    },
    store: () => ({
      type: TYPE,
      config: { ...storeKernel(kernel), rows: x.shape[0], link, logEvidence },
      tensors: { x, precision: sites.precision, shift: sites.shift, leaveOneOut },
    }),
  };
}

const configSchema = z.object({
  ...storedKernelFields,
  rows: z.int().positive().max(10_000),
  link: linkSchema,
  logEvidence: z.number(),
});

export const siteFormat: RepresentationFormat<ExactGpDetails> = {
  type: TYPE,
  restore(reader) {
    const config = parseOptions(TYPE, configSchema, reader.config);
    const { rows, link, logEvidence } = config;
    return sitePosterior(reader, {
      kernel: restoreKernel(reader, config.kernel, config.unit),
      x: readRows(reader, "x", rows),
      sites: {
        precision: reader.tensor("precision", [rows, reader.latents], "float64"),
        shift: reader.tensor("shift", [rows, reader.latents], "float64"),
      },
      link,
      logEvidence,
      leaveOneOut: reader.tensor("leaveOneOut", [rows], "float64"),
    });
  },
};
