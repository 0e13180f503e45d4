// Version 1 of the checkpoint file, which the manual documents under "The model file".
// Tensors are named by their paths in a sampler's state, so the fields of every state are part of the format.
import { type Json, ModelFileError, OptionError } from "@fsvi/model";
import { defineTensorFile, nameTensors, readTree } from "@fsvi/model/authoring";
import type { DType, Shape } from "@fsvi/tensor-core";
import { z } from "zod";
import type { ChainState } from "../samplers/sampler";

const checkpointFile = defineTensorFile({ format: "fsvi-chains", version: 1, noun: "checkpoint" });

/** What identifies a run. Only a run with the same description may resume from its checkpoints. */
export interface RunDescription {
  readonly sampler: Json;
  readonly chains: number;
  readonly warmup: number;
  readonly draws: number;
  readonly thin: number;
  readonly key: number[];
}

/** How far a run has got. Its chains run one after another. */
export interface RunProgress<Position> {
  /** The chain that is running, from 0. */
  chain: number;
  /** The steps that this chain has taken. */
  step: number;
  state: ChainState<Position>;
  readonly draws: Position[];
  readonly logDensities: number[];
  /** The sum of each entry of the step reports after warm-up. */
  readonly totals: Record<string, number>;
  /** The log density at the run's first step, which is a fingerprint of its target and start. */
  first: number;
}

const runSchema = z.object({
  plan: z.unknown(),
  chain: z.int().min(0),
  step: z.int().min(0),
  logDensities: z.array(z.number()),
  totals: z.record(z.string(), z.number()),
  first: z.number(),
});

/** Serialises a run so far as a safetensors file. */
export function writeCheckpoint<Position>(
  description: RunDescription,
  { state, draws, ...counters }: RunProgress<Position>,
): Uint8Array {
  const run = JSON.stringify({ plan: description, ...counters });
  const tensors = { ...nameTensors("state", state), ...nameTensors("draws", draws) };
  return checkpointFile.write({ run }, Object.entries(tensors));
}

/** The relative tolerance on the first log density. Devices round differently, and a run may resume on another. */
const TOLERANCE = 1e-3;

/**
 * Restores a run's progress, after checking that the checkpoint belongs to that run.
 *
 * @param fresh - The same run after its first step, which gives the shapes and the first log density.
 */
export function readCheckpoint<Position>(
  bytes: Uint8Array,
  description: RunDescription,
  fresh: RunProgress<Position>,
): RunProgress<Position> {
  const { run, tensors } = checkpointFile.read(bytes, (metadata, file) => ({
    run: runSchema.parse(JSON.parse(metadata.run)),
    tensors: file.tensors,
  }));
  const { plan, ...counters } = run;
  const stored = JSON.stringify(plan);
  const expected = JSON.stringify(description);
  if (stored !== expected)
    throw new OptionError(`The checkpoint is of the run ${stored}, but this is ${expected}.`);
  const isSameTarget = Math.abs(run.first - fresh.first) <= TOLERANCE * (1 + Math.abs(run.first));
  if (!isSameTarget)
    throw new OptionError(
      `The checkpoint is of other data or another start: its first log density was ${run.first}, not ${fresh.first}.`,
    );
  const { chains, warmup, draws, thin } = description;
  if (run.chain >= chains || run.step > warmup + draws * thin)
    throw new ModelFileError(
      `The checkpoint is damaged: its run has no step ${run.step} of chain ${run.chain + 1}.`,
    );

  // A sampler's state may hold an infinity, which the file's own reader would refuse.
  const reader = {
    tensor(path: string, shape: Shape, dtype: DType) {
      const found = tensors.get(path);
      if (found && `${found.dtype}${found.shape}` === `${dtype}${shape}`) return found;
      throw new ModelFileError(`The checkpoint has no ${path} of ${dtype}[${shape}].`);
    },
  };
  return {
    ...counters,
    state: readTree(reader, "state", fresh.state),
    draws: run.logDensities.map((_, i) => readTree(reader, `draws.${i}`, fresh.state.position)),
  };
}
