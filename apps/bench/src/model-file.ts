import { statSync } from "node:fs";
import { type Encoder, parseEncoder } from "@fsvi/bench";
import { checkWritable, readBytes, writeAtomically } from "@fsvi/bench/internal";
import { loadLearner, saveLearner } from "@fsvi/continual";
import {
  type Calibration,
  conformal,
  DataError,
  type Learner,
  load,
  ModelFileError,
  noveltyDetector,
  type NoveltyReference,
  OptionError,
  type Posterior,
  readMetadata,
  save,
} from "@fsvi/model";
import { isLearnerFile } from "@fsvi/model/internal";
import { factories } from "./registry";

/**
 * A posterior or a learner, with the encoder that feeds it from a table. One that was fitted to
 * images has none.
 */
export interface SavedModel {
  readonly model: Posterior | Learner;
  readonly encoder?: Encoder;
  /** Present if the posterior was fitted with --conformal. */
  readonly calibration?: Calibration;
  /** What the training inputs were like. Older files have none. */
  readonly novelty?: NoveltyReference;
  /** The column of --group. */
  readonly group?: string;
}

export const isLearner = (model: Posterior | Learner): model is Learner => "learn" in model;

function isSameFile(a: string, b: string): boolean {
  const [first, second] = [a, b].map((path) => statSync(path, { throwIfNoEntry: false }));
  return first !== undefined && first.dev === second?.dev && first.ino === second.ino;
}

/** Refuses a path that cannot be written, or that is one of the command's input files. */
export async function checkOutputPath(out: string, inputFiles: readonly string[]): Promise<void> {
  await checkWritable(out);
  const overwritten = inputFiles.find((file) => isSameFile(file, out));
  if (overwritten) throw new OptionError(`--out would overwrite ${overwritten}.`);
}

export function writeModel(
  path: string,
  { model, encoder, calibration, novelty, group }: SavedModel,
): Promise<void> {
  const metadata =
    encoder || calibration || novelty ? { encoder, calibration, novelty, group } : undefined;
  const bytes = isLearner(model) ? saveLearner(model, { metadata }) : save(model, { metadata });
  return writeAtomically(path, bytes);
}

/** The encoder that turns a table into the model's inputs. Throws for a model of images. */
export function requireEncoder({ encoder }: Pick<SavedModel, "encoder">, data: string): Encoder {
  if (encoder) return encoder;
  throw new DataError(
    `The model was fitted to images, but ${data} is neither an idx file nor a set of images.`,
  );
}

/** @param head - Which head to use, for a learner that has several. */
export function getPosterior(model: Posterior | Learner, head?: string): Posterior {
  if (isLearner(model)) return model.posterior(head);
  if (head !== undefined)
    throw new OptionError("--head is for a learner, and this model is not one.");
  return model;
}

export async function readModel(path: string): Promise<SavedModel> {
  const bytes = await readBytes(path);
  try {
    const { encoder, calibration, novelty, group } = Object(readMetadata(bytes)) as {
      encoder?: unknown;
      calibration?: Calibration;
      novelty?: NoveltyReference;
      group?: unknown;
    };
    const model = isLearnerFile(bytes) ? loadLearner(bytes) : load(bytes, { methods: factories });
    const posterior = isLearner(model) ? model.posterior(model.heads[0]) : model;
    if (!encoder && posterior.inputShape.length === 1)
      throw new ModelFileError(
        "This model does not say which columns it reads. Open it with load(), or make it with `fsvi fit`.",
      );
    return {
      model,
      encoder: encoder ? parseEncoder(encoder) : undefined,
      calibration: calibration && conformal(posterior, calibration).calibration,
      novelty: novelty && noveltyDetector(novelty).reference,
      group: group === undefined ? undefined : String(group),
    };
  } catch (cause) {
    if (!(cause instanceof ModelFileError)) throw cause;
    throw new ModelFileError(`${path}: ${cause.message}`, { cause });
  }
}
