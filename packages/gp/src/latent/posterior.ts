// A Gaussian approximation as a representation. Its file holds the sites, and not their n × n factors.
import {
  OptionError,
  type Representation,
  type RepresentationFormat,
  type Units,
} from "@fsvi/model";
import { count, parseOptions, standardized, toInputs } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { pathsWith, residualCovariance } from "../common/expansion";
import { type Link, linkSchema } from "../common/links";
import { pathwiseOf } from "../common/pathwise";
import {
  kernelExpansion,
  requireJoint,
  settledBlock,
  storedKernel,
  widthOf,
} from "../common/representation";
import { asRows, rowScaling, StandardKernel } from "../common/standard-kernel";
import type { ExactGpDetails } from "../exact/posterior";
import type { Sites } from "./sites";

const TYPE = "gaussian-sites";

interface Parts {
  readonly kernel: StandardKernel;
  readonly x: Tensor;
  readonly sites: Sites;
  readonly link: Link;
  /** Both in the user's units. */
  readonly logEvidence: number;
  readonly leaveOneOut: Tensor;
}

export function sitePosterior(
  units: Units,
  { kernel, x, sites, link, logEvidence, leaveOneOut }: Parts,
): Representation<ExactGpDetails> {
  // A site is an observation of h / T with the noise 1 / T.
  const [ridges, targets] = [T.div(1, sites.precision), T.div(sites.shift, sites.precision)].map(
    (all) => T.unstack(all, 1),
  );
  const conditioned = T.jit((ridge: Tensor, target: Tensor) => {
    const factor = T.cholesky(T.addDiagonal(kernel.gram(x), ridge));
    return {
      factor,
      ridge,
      q: { points: x, mean: T.solveTriangular(factor, T.expandDims(target, 1)) },
    };
  });
  const latentAt = (i: number) => {
    if (ridges[i]) return conditioned(ridges[i], targets[i]);
    throw new OptionError(`There is no output ${i} among ${ridges.length}.`);
  };
  const blocks = ridges.map((ridge, i) => settledBlock(kernel, ridge, latentAt(i).q.mean));
  const scales = units.targets.scale.data();
  const { latent, marginalDraws, sample } = kernelExpansion(x, blocks, link);
  return {
    latent,
    marginalDraws,
    sample,
    details: {
      logEvidence,
      kernels: [kernel.own],
      noiseVariances: [],
      leaveOneOut: () => leaveOneOut.toArray(),
      covariance(rows, output = 0) {
        const { q, factor } = latentAt(output);
        const at = asRows(standardized(toInputs(rows, "x", units.inputShape), units.inputs));
        requireJoint(at);
        return T.mul(residualCovariance(kernel, q, factor, at), scales[output] ** 2).toArray();
      },
      pathwise: pathwiseOf(units, ridges.length, (i, draws, key, features) => {
        const own = latentAt(i);
        return pathsWith(kernel, own.q, own, { count: draws, key, features });
      }),
    },
    store: () => ({
      type: TYPE,
      config: {
        kernel: kernel.own.toJSON(),
        unit: kernel.unit,
        rows: x.shape[0],
        link,
        logEvidence,
      },
      tensors: { x, precision: sites.precision, shift: sites.shift, leaveOneOut },
    }),
  };
}

const schema = z.object({
  ...storedKernel,
  rows: count.max(10_000),
  link: linkSchema,
  logEvidence: z.number(),
});

export const siteFormat: RepresentationFormat<ExactGpDetails> = {
  type: TYPE,
  restore(reader) {
    const { kernel, unit, rows, ...rest } = parseOptions(TYPE, schema, reader.config);
    const read = (name: string, ...shape: number[]) =>
      reader.tensor(name, [rows, ...shape], "float64");
    return sitePosterior(reader, {
      ...rest,
      kernel: new StandardKernel(kernel, rowScaling(reader), unit),
      x: read("x", widthOf(reader)),
      sites: { precision: read("precision", reader.latents), shift: read("shift", reader.latents) },
      leaveOneOut: read("leaveOneOut"),
    });
  },
};
