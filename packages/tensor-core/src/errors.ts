/** The base of every error that fsvi throws on purpose. */
export class FsviError extends Error {
  /**
   * A registered symbol, by which `instanceof` also accepts the errors of this class in another copy
   * of its package. A subclass without a brand of its own matches only its own instances.
   */
  static readonly brand: symbol = Symbol.for("fsvi.FsviError");

  override readonly name: string = "FsviError";

  /** @internal */
  static override [Symbol.hasInstance](value: unknown): boolean {
    if (Function.prototype[Symbol.hasInstance].call(this, value)) return true;
    if (!Object.hasOwn(this, "brand")) return false;
    for (let type = Object(value).constructor; type; type = Object.getPrototypeOf(type))
      if (type.brand === this.brand) return true;
    return false;
  }
}

/** Shapes or axes do not fit the operation. */
export class ShapeError extends FsviError {
  /** @internal */
  static override readonly brand: symbol = Symbol.for("fsvi.ShapeError");
  override readonly name = "ShapeError";
}

/** A value has the wrong type, or two tensors differ in dtype. */
export class DTypeError extends FsviError {
  /** @internal */
  static override readonly brand: symbol = Symbol.for("fsvi.DTypeError");
  override readonly name = "DTypeError";
}

/** An index lies outside its axis. */
export class IndexError extends FsviError {
  /** @internal */
  static override readonly brand: symbol = Symbol.for("fsvi.IndexError");
  override readonly name = "IndexError";
}

/** A traced tensor was used where only one with values will do. */
export class TraceError extends FsviError {
  /** @internal */
  static override readonly brand: symbol = Symbol.for("fsvi.TraceError");
  override readonly name = "TraceError";
}

/** The requested device cannot be used, or failed. */
export class DeviceError extends FsviError {
  /** @internal */
  static override readonly brand: symbol = Symbol.for("fsvi.DeviceError");
  override readonly name = "DeviceError";
}

/** The work is past a stated size limit. The message names a cheaper option. */
export class SizeLimitError extends FsviError {
  /** @internal */
  static override readonly brand: symbol = Symbol.for("fsvi.SizeLimitError");
  override readonly name = "SizeLimitError";
}

/** A computation has no meaningful result, such as a solve with a singular matrix. */
export class NumericalError extends FsviError {
  /** @internal */
  static override readonly brand: symbol = Symbol.for("fsvi.NumericalError");
  override readonly name: string = "NumericalError";
}

/** A matrix to be factored holds NaN or an infinity. */
export class NonFiniteError extends NumericalError {
  /** @internal */
  static override readonly brand: symbol = Symbol.for("fsvi.NonFiniteError");
  override readonly name = "NonFiniteError";
}

/** A Cholesky factorisation met a pivot that is not positive. */
export class NotPositiveDefiniteError extends NumericalError {
  /** @internal */
  static override readonly brand: symbol = Symbol.for("fsvi.NotPositiveDefiniteError");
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
