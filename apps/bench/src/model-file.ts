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
  OptionError,
  type Posterior,
  readMetadata,
  save,
} from "@fsvi/model";
import { formatOf, LEARNER_FORMAT } from "@fsvi/model/internal";
import { factories } from "./registry";

/** A posterior or a learner, with the encoder that feeds it from a table. One that was fitted to images has none. */
export interface SavedModel {
  readonly model: Posterior | Learner;
  readonly encoder?: Encoder;
  /** Of a posterior that was fitted with --conformal. */
  readonly calibration?: Calibration;
}

export const isLearner = (model: Posterior | Learner): model is Learner => "learn" in model;

function isSameFile(a: string, b: string): boolean {
  const [first, second] = [a, b].map((path) => statSync(path, { throwIfNoEntry: false }));
  return first !== undefined && first.dev === second?.dev && first.ino === second.ino;
}

/** Refuses a place that cannot be written, or that holds one of the files to keep. */
export async function checkOut(out: string, keep: readonly string[]): Promise<void> {
  await checkWritable(out);
  const lost = keep.find((file) => isSameFile(file, out));
  if (lost) throw new OptionError(`--out would overwrite ${lost}.`);
}

export function writeModel(
  path: string,
  { model, encoder, calibration }: SavedModel,
): Promise<void> {
  const options = { metadata: (encoder ?? calibration) && { encoder, calibration } };
  return writeAtomically(
    path,
    isLearner(model) ? saveLearner(model, options) : save(model, options),
  );
}

/** What reads a table for the model. */
export function encoderFor({ encoder }: Pick<SavedModel, "encoder">, data: string): Encoder {
  if (encoder) return encoder;
  throw new DataError(
    `The model was fitted to images, but ${data} is neither an idx file nor a set of images.`,
  );
}

/** @param head - Of a learner that has several. */
export function posteriorOf(model: Posterior | Learner, head?: string): Posterior {
  if (isLearner(model)) return model.posterior(head);
  if (head !== undefined)
    throw new OptionError("--head is for a learner, and this model is not one.");
  return model;
}

export async function readModel(path: string): Promise<SavedModel> {
  const bytes = await readBytes(path);
  try {
    const { encoder, calibration } = Object(readMetadata(bytes)) as {
      encoder?: unknown;
      calibration?: Calibration;
    };
    const model =
      formatOf(bytes) === LEARNER_FORMAT ? loadLearner(bytes) : load(bytes, { methods: factories });
    const posterior = isLearner(model) ? model.posterior(model.heads[0]) : model;
    if (!encoder && posterior.inputShape.length === 1)
      throw new ModelFileError(
        "This model does not say which columns it reads. Open it with load(), or make it with `fsvi fit`.",
      );
    return {
      model,
      encoder: encoder ? parseEncoder(encoder) : undefined,
      calibration: calibration && conformal(posterior, calibration).calibration,
    };
  } catch (cause) {
    throw cause instanceof ModelFileError
      ? new ModelFileError(`${path}: ${cause.message}`, { cause })
      : cause;
  }
}
