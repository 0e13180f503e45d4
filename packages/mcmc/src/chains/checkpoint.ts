// Version 1 of the checkpoint file, which the manual documents under "The model file".
import { type Json, ModelFileError, OptionError } from "@fsvi/model";
import { namedTensors, readSafetensors, readTree, writeSafetensors } from "@fsvi/model/internal";
import type { DType, Shape } from "@fsvi/tensor-core";
import { z } from "zod";
import type { ChainState } from "../samplers/sampler";

const FORMAT = "fsvi-chains";
const VERSION = "1";

/** How far a run has got. Chains run in turn. */
export interface Standing<Position> {
  /** The chain that is running, from 0, and the steps that it has taken. */
  chain: number;
  step: number;
  state: ChainState<Position>;
  readonly draws: Position[];
  readonly logDensities: number[];
  /** The sums of the reports after warm-up. */
  readonly totals: Record<string, number>;
  /** The log density at the run's first step, by which its target and start are known. */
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

export function writeCheckpoint<Position>(
  plan: Json,
  { state, draws, ...rest }: Standing<Position>,
): Uint8Array {
  return writeSafetensors({
    metadata: { format: FORMAT, version: VERSION, run: JSON.stringify({ plan, ...rest }) },
    tensors: new Map(
      Object.entries({ ...namedTensors("state", state), ...namedTensors("draws", draws) }),
    ),
  });
}

function opened(bytes: Uint8Array) {
  const { metadata, readTensors } = readSafetensors(bytes);
  if (metadata.format !== FORMAT)
    throw new ModelFileError("This is a safetensors file, but not a checkpoint of fsvi's chains.");
  if (metadata.version !== VERSION)
    throw new ModelFileError(
      `The checkpoint has format version ${metadata.version}, and this release reads up to ${VERSION}. Upgrade fsvi.`,
    );
  try {
    return { run: runSchema.parse(JSON.parse(metadata.run)), tensors: readTensors() };
  } catch (cause) {
    throw cause instanceof ModelFileError
      ? cause
      : new ModelFileError("The checkpoint is damaged.", { cause });
  }
}

/** Devices round differently, and a run may go on with another. */
const TOLERANCE = 1e-3;

/** @param fresh - The same run after its first step. */
export function readCheckpoint<Position>(
  bytes: Uint8Array,
  plan: Json,
  fresh: Standing<Position>,
): Standing<Position> {
  const {
    run: { plan: stored, ...run },
    tensors,
  } = opened(bytes);
  const [had, has] = [stored, plan].map((one) => JSON.stringify(one));
  if (had !== has)
    throw new OptionError(`The checkpoint is of the run ${had}, but this is ${has}.`);
  if (Math.abs(run.first - fresh.first) > TOLERANCE * (1 + Math.abs(run.first)))
    throw new OptionError(
      `The checkpoint is of other data or another start: its first log density was ${run.first}, not ${fresh.first}.`,
    );

  const tensor = (path: string, shape: Shape, dtype: DType) => {
    const found = tensors.get(path);
    if (found && `${found.dtype}${found.shape}` === `${dtype}${shape}`) return found;
    throw new ModelFileError(`The checkpoint has no ${path} of ${dtype}[${shape}].`);
  };
  const read = <Tree>(like: Tree, root: string) => readTree({ tensor }, root, like);
  return {
    ...run,
    state: read(fresh.state, "state"),
    draws: run.logDensities.map((_, i) => read(fresh.state.position, `draws.${i}`)),
  };
}
