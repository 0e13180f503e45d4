// The exact posterior as a representation: an independent process for each output.
import {
  OptionError,
  type Representation,
  type RepresentationFormat,
  type Rows,
  type Units,
} from "@fsvi/model";
import { count, parseOptions, restored, toMatrix } from "@fsvi/model/internal";
import type { Kernel } from "@fsvi/priors";
import { kernelSchema } from "@fsvi/priors/internal";
import {
  add,
  concat,
  div,
  expandDims,
  mul,
  squeeze,
  SizeLimitError,
  slice,
  splitKey,
  square,
  stack,
  type Tensor,
  zeros,
  unstack,
} from "@fsvi/tensor-core";
import { z } from "zod";
import { drawJointly } from "../common/expansion";
import { type PathwiseOptions, pathwiseOf, type SampledFunctions } from "../common/pathwise";
import { Conditioned } from "./conditioned";

const TYPE = "exact-gp";

/** At this size each n × n matrix is 0.8 GB. */
export const MAX_ROWS = 10_000;

export function requireRows(rows: number, what: string, remedy: string): void {
  if (rows <= MAX_ROWS) return;
  throw new SizeLimitError(
    `An exact GP takes at most ${MAX_ROWS} ${what}, and this is ${rows}. ${remedy}`,
  );
}

export const TRAINING_REMEDY =
  "Use gp-cg, which solves the same model without storing its matrix, or svgp, which approximates it.";

/** What an exact posterior tells besides its predictions. All of it is in the user's units. */
export interface ExactGpDetails {
  /** log p(y), summed over the outputs, or its approximation. */
  readonly logEvidence: number;
  /** The kernel of each output, or the one that they share, with its fitted hyperparameters. */
  readonly kernels: readonly Kernel[];
  /** The noise variance of each output, under the plain Gaussian likelihood. */
  readonly noiseVariances: readonly number[];
  /** The covariance of one output's function (the first by default) between the rows of `x`. */
  covariance(x: Rows, output?: number): number[][];
  /** For each training row, the log density of its targets given all the other rows, with the hyperparameters kept. */
  leaveOneOut(): number[];
  /**
   * Latent functions that can be evaluated at any rows afterwards, at a cost that is linear in those (Wilson et al.,
   * 2020). The kernel must have random features.
   */
  pathwise(options?: PathwiseOptions): SampledFunctions;
}

/** Standardised data, and the sizes of the blocks in which it arrived. */
interface History {
  readonly x: Tensor;
  readonly y: Tensor;
  readonly blocks: readonly number[];
}

/** Kernels are in the user's units, so the processes are too: only the targets' centre stays removed. */
const inUserUnits = ({ inputs, targets }: Units, x: Tensor, y: Tensor) =>
  [restored(x, inputs), unstack(mul(y, targets.scale), 1)] as const;

export function exactPosterior(
  units: Units,
  outputs: readonly { kernel: Kernel; noiseVariance: number }[],
  x: Tensor,
  y: Tensor,
): ExactPosterior {
  const [points, columns] = inUserUnits(units, x, y);
  const processes = outputs.map(({ kernel, noiseVariance }, i) =>
    Conditioned.on(kernel, noiseVariance, points, columns[i]),
  );
  return represent(units, processes, { x, y, blocks: [x.shape[0]] });
}

/** It has a noise of its own, so an update needs only the rows. */
interface ExactPosterior extends Representation<ExactGpDetails> {
  update(x: Tensor, y: Tensor): ExactPosterior;
}

function represent(
  units: Units,
  processes: readonly Conditioned[],
  history: History,
): ExactPosterior {
  const { inputs, targets } = units;
  const kernels = processes.map((process) => process.kernel);
  const noiseVariances = processes.map((process) => process.noiseVariance);
  const requireJoint = (x: Tensor) =>
    requireRows(x.shape[0], "rows jointly", "Use predict, or fewer rows.");
  return {
    jitter: Math.max(...processes.map((process) => process.jitter.relative)),
    details: {
      logEvidence: processes.reduce((total, process) => total + process.logEvidence(), 0),
      kernels,
      noiseVariances,
      leaveOneOut: () =>
        processes
          .map((process) => process.leaveOneOut())
          .reduce((a, b) => add(a, b))
          .toArray(),
      pathwise: pathwiseOf(units, processes.length, (i, draws, key, features) => {
        const paths = processes[i].paths({ count: draws, key, features });
        return (x) => div(paths(restored(x, inputs)), targets.scale.data()[i]);
      }),
      covariance(rows, output = 0) {
        if (!processes[output])
          throw new OptionError(`There is no output ${output} among ${processes.length}.`);
        const x = toMatrix(rows, "x", { columns: inputs.scale.size });
        requireJoint(x);
        return processes[output].joint(x).covariance.toArray();
      },
    },
    latent(x) {
      const marginals = processes.map((process) => process.marginals(restored(x, inputs)));
      const joined = (name: "mean" | "variance") =>
        expandDims(
          stack(
            marginals.map((m) => m[name]),
            1,
          ),
          0,
        );
      return {
        mean: div(joined("mean"), targets.scale),
        variance: div(joined("variance"), square(targets.scale)),
      };
    },
    sample(x, draws, key) {
      requireJoint(x);
      const keys = splitKey(key, processes.length);
      return div(
        stack(
          processes.map((process, i) =>
            drawFunctions(process, restored(x, inputs), draws, keys[i]),
          ),
          -1,
        ),
        targets.scale,
      );
    },
    update(x, y) {
      requireRows(history.x.shape[0] + x.shape[0], "rows", TRAINING_REMEDY);
      if (x.shape[0] === 0) return this;
      const [points, columns] = inUserUnits(units, x, y);
      return represent(
        units,
        processes.map((process, i) => process.extended(points, columns[i])),
        {
          x: concat([history.x, x]),
          y: concat([history.y, y]),
          blocks: [...history.blocks, x.shape[0]],
        },
      );
    },
    store: () => ({
      type: TYPE,
      config: {
        kernels: kernels.map((kernel) => kernel.toJSON()),
        noiseVariances,
        blocks: history.blocks,
      },
      tensors: { x: history.x, y: history.y },
    }),
  };
}

function drawFunctions(process: Conditioned, x: Tensor, draws: number, key: Tensor): Tensor {
  if (x.shape[0] === 0) return zeros([draws, 0]);
  const { mean, covariance } = process.joint(x);
  return add(
    mean,
    squeeze(drawJointly(covariance, process.kernel.diagonal(x), [draws, x.shape[0], 1], key), 2),
  );
}

/** The file holds the data and not its n × n factor. Replaying the blocks gives the same rounding. */
export const exactGpFormat: RepresentationFormat<ExactGpDetails> = {
  type: TYPE,
  restore(reader) {
    const { latents, inputShape } = reader;
    const schema = z.object({
      kernels: z.array(kernelSchema).length(latents),
      noiseVariances: z.array(z.number().min(0)).length(latents),
      blocks: z.array(count).min(1),
    });
    const { kernels, noiseVariances, blocks } = parseOptions(TYPE, schema, reader.config);
    const rows = blocks.reduce((a, b) => a + b);
    requireRows(rows, "rows", "");
    const x = reader.tensor("x", [rows, ...inputShape], "float64");
    const y = reader.tensor("y", [rows, latents], "float64");

    let end = 0;
    const [first, ...later] = blocks.map(
      (size) => [slice(x, end, end + size), slice(y, end, (end += size))] as const,
    );
    const outputs = kernels.map((kernel, i) => ({ kernel, noiseVariance: noiseVariances[i] }));
    return later.reduce(
      (posterior, block) => posterior.update(...block),
      exactPosterior(reader, outputs, ...first),
    );
  },
};
