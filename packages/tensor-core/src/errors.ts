import { BASE_CLASS, isInstanceOfCopy } from "./error-identity";

/**
 * The base of every error that fsvi throws on purpose. `instanceof` also accepts errors from another
 * copy of the package, for this class and for each subclass that sets its own `name`.
 */
export class FsviError extends Error {
  override readonly name: string = "FsviError";

  static {
    Object.defineProperty(this.prototype, BASE_CLASS, { value: this });
  }

  /** @internal */
  static override [Symbol.hasInstance](value: unknown): boolean {
    return (
      Function.prototype[Symbol.hasInstance].call(this, value) || isInstanceOfCopy(value, this)
    );
  }
}

/** Shapes or axes do not fit the operation. */
export class ShapeError extends FsviError {
  override readonly name = "ShapeError";
}

/** A value has the wrong type, or two tensors differ in dtype. */
export class DTypeError extends FsviError {
  override readonly name = "DTypeError";
}

/** An index lies outside its axis. */
export class IndexError extends FsviError {
  override readonly name = "IndexError";
}

/** A traced tensor was used where only one with values will do. */
export class TraceError extends FsviError {
  override readonly name = "TraceError";
}

/** The requested device cannot be used, or failed. */
export class DeviceError extends FsviError {
  override readonly name = "DeviceError";
}

/** The work is past a stated size limit. The message names a cheaper option. */
export class SizeLimitError extends FsviError {
  override readonly name = "SizeLimitError";
}

/** A computation has no meaningful result, such as a solve with a singular matrix. */
export class NumericalError extends FsviError {
  override readonly name: string = "NumericalError";
}

/** A matrix to be factored holds NaN or an infinity. */
export class NonFiniteError extends NumericalError {
  override readonly name = "NonFiniteError";
}

/** A Cholesky factorisation met a pivot that is not positive. */
export class NotPositiveDefiniteError extends NumericalError {
  override readonly name = "NotPositiveDefiniteError";

  constructor(
    /** The row, from 0, at which the factorisation stopped. */
    readonly pivot: number,
    size: number,
  ) {
    super(
      `The ${size} x ${size} matrix is not positive definite: pivot ${pivot} is not positive. ` +
        "If it is a covariance spoilt by rounding, use float64, and choleskyWithJitter or more " +
        "noise on its diagonal. If jitter does not help, it is not a valid covariance.",
    );
  }
}
