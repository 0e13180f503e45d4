import { FsviError, NumericalError } from "@fsvi/tensor-core";

/** An option is unknown or has a value that it cannot take. */
export class OptionError extends FsviError {
  /** @internal */
  static override readonly brand: symbol = Symbol.for("fsvi.OptionError");
  override readonly name = "OptionError";
}

/** The data cannot be used as given. The message names the place. */
export class DataError extends FsviError {
  /** @internal */
  static override readonly brand: symbol = Symbol.for("fsvi.DataError");
  override readonly name = "DataError";
}

/** The bytes are not a whole fsvi model that this release can open. */
export class ModelFileError extends FsviError {
  /** @internal */
  static override readonly brand: symbol = Symbol.for("fsvi.ModelFileError");
  override readonly name = "ModelFileError";
}

/** Training left the range of finite numbers, or ended far worse than it began. */
export class DivergenceError extends NumericalError {
  /** @internal */
  static override readonly brand: symbol = Symbol.for("fsvi.DivergenceError");
  override readonly name = "DivergenceError";

  constructor(
    /** The step, from 1, at which it was noticed. */
    readonly step: number,
    symptom: string,
    options?: ErrorOptions,
  ) {
    super(
      `Training diverged at step ${step}: ${symptom}. Lower optimizer.learningRate, and keep standardize on.`,
      options,
    );
  }
}
