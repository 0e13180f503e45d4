// The exact posterior as a representation: an independent Gaussian process for each output.
import type { Representation, RepresentationFormat, Units } from "@fsvi/model";
import { parseOptions, readMatrix, unstandardize } from "@fsvi/model/authoring";
import type { Kernel } from "@fsvi/priors";
import { kernelSchema } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { createPathwiseSampler } from "../common/pathwise";
import { ConditionedGp } from "./conditioned-gp";
import { type ExactGpDetails, requireOutput } from "./details";
import { requireFewRows, TRAINING_REMEDY } from "./limits";

const TYPE = "exact-gp";

/** The hyperparameters of one output, in the user's units. */
interface Hyperparameters {
  readonly kernel: Kernel;
  readonly noiseVariance: number;
}

/** The standardised training data. */
interface TrainingData {
  readonly x: Tensor;
  readonly y: Tensor;
  /** The rows of the fit, and then those of each update. */
  readonly blockSizes: readonly number[];
}

/** It holds its own noise variances, so an update needs only the rows. */
interface ExactPosterior extends Representation<ExactGpDetails> {
  update(x: Tensor, y: Tensor): ExactPosterior;
}

/** Kernels are in the user's units, so the data is scaled back to those. Only the targets' centre stays removed. */
function toUserUnits({ inputs, targets }: Units, x: Tensor, y: Tensor) {
  return { points: unstandardize(x, inputs), columns: T.unstack(T.mul(y, targets.scale), 1) };
}

function requireJointSize(x: Tensor): void {
  requireFewRows(x.shape[0], "rows jointly", "Use predict, or fewer rows.");
}

/** Conditions a Gaussian process for each output on standardised data. */
export function exactPosterior(
  units: Units,
  hyperparameters: readonly Hyperparameters[],
  x: Tensor,
  y: Tensor,
): ExactPosterior {
  const { points, columns } = toUserUnits(units, x, y);
  const gps = hyperparameters.map(({ kernel, noiseVariance }, output) =>
    ConditionedGp.create(kernel, noiseVariance, points, columns[output]),
  );
  return createRepresentation(units, gps, { x, y, blockSizes: [x.shape[0]] });
}

function createDetails(units: Units, gps: readonly ConditionedGp[]): ExactGpDetails {
  const { inputs, targets } = units;
  return {
    logEvidence: gps.reduce((total, gp) => total + gp.logEvidence(), 0),
    kernels: gps.map((gp) => gp.kernel),
    noiseVariances: gps.map((gp) => gp.noiseVariance),
    leaveOneOut() {
      const logDensities = gps.map((gp) => gp.leaveOneOut());
      return logDensities.reduce((a, b) => T.add(a, b)).toArray();
    },
    pathwise: createPathwiseSampler(units, gps.length, (output, settings) => {
      const paths = gps[output].samplePaths(settings);
      return (x) => T.div(paths(unstandardize(x, inputs)), targets.scale.data()[output]);
    }),
    covariance(rows, output = 0) {
      requireOutput(output, gps.length);
      const x = readMatrix(rows, "x", { columns: inputs.scale.size });
      requireJointSize(x);
      return gps[output].predictJoint(x).covariance.toArray();
    },
  };
}

function createRepresentation(
  units: Units,
  gps: readonly ConditionedGp[],
  data: TrainingData,
): ExactPosterior {
  const { inputs, targets } = units;
  // From a vector for each output to 1 × n × outputs.
  const stackOutputs = (vectors: Tensor[]) => T.expandDims(T.stack(vectors, 1), 0);
  return {
    jitter: Math.max(...gps.map((gp) => gp.jitter.relative)),
    details: createDetails(units, gps),
    latent(x) {
      const points = unstandardize(x, inputs);
      const marginals = gps.map((gp) => gp.predictMarginals(points));
      const means = stackOutputs(marginals.map(({ mean }) => mean));
      const variances = stackOutputs(marginals.map(({ variance }) => variance));
      return {
        mean: T.div(means, targets.scale),
        variance: T.div(variances, T.square(targets.scale)),
      };
    },
    sample(x, sampleCount, key) {
      requireJointSize(x);
      const points = unstandardize(x, inputs);
      const keys = T.splitKey(key, gps.length);
      const samples = gps.map((gp, output) => gp.sampleValues(points, sampleCount, keys[output]));
      return T.div(T.stack(samples, -1), targets.scale);
    },
    update(x, y) {
      requireFewRows(data.x.shape[0] + x.shape[0], "rows", TRAINING_REMEDY);
      if (x.shape[0] === 0) return this;
      const { points, columns } = toUserUnits(units, x, y);
      const updatedGps = gps.map((gp, output) => gp.addRows(points, columns[output]));
      return createRepresentation(units, updatedGps, {
        x: T.concat([data.x, x]),
        y: T.concat([data.y, y]),
        blockSizes: [...data.blockSizes, x.shape[0]],
      });
    },
    store: () => ({
      type: TYPE,
      config: {
        kernels: gps.map((gp) => gp.kernel.toJSON()),
        noiseVariances: gps.map((gp) => gp.noiseVariance),
        blocks: data.blockSizes,
      },
      tensors: { x: data.x, y: data.y },
    }),
  };
}

/** The file holds the data and not its n × n factor. Replaying the updates reproduces the same rounding. */
export const exactGpFormat: RepresentationFormat<ExactGpDetails> = {
  type: TYPE,
  restore(reader) {
    const { latents, inputShape } = reader;
    const configSchema = z.object({
      kernels: z.array(kernelSchema).length(latents),
      noiseVariances: z.array(z.number().min(0)).length(latents),
      blocks: z.array(z.int().positive()).min(1),
    });
    const { kernels, noiseVariances, blocks } = parseOptions(TYPE, configSchema, reader.config);
    const rows = blocks.reduce((a, b) => a + b);
    requireFewRows(rows, "rows", "");
    const x = reader.tensor("x", [rows, ...inputShape], "float64");
    const y = reader.tensor("y", [rows, latents], "float64");
    const hyperparameters = kernels.map((kernel, output) => ({
      kernel,
      noiseVariance: noiseVariances[output],
    }));

    const [fittedRows, ...updateSizes] = blocks;
    const fittedX = T.slice(x, 0, fittedRows);
    const fittedY = T.slice(y, 0, fittedRows);
    let posterior = exactPosterior(reader, hyperparameters, fittedX, fittedY);
    let start = fittedRows;
    for (const size of updateSizes) {
      const end = start + size;
      posterior = posterior.update(T.slice(x, start, end), T.slice(y, start, end));
      start = end;
    }
    return posterior;
  },
};
