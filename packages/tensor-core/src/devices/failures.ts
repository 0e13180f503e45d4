// The errors that kernels throw, with the same messages on every device.
import {
  type FsviError,
  IndexError,
  NonFiniteError,
  NotPositiveDefiniteError,
  NumericalError,
} from "../errors";

export const failures = {
  INDEX: (index, rows) => new IndexError(`Index ${index} is outside an axis of length ${rows}.`),
  NOT_POSITIVE_DEFINITE: (pivot, size) => new NotPositiveDefiniteError(pivot, size),
  NOT_FINITE: (position, columns) =>
    new NonFiniteError(
      `The matrix to factor holds NaN or an infinity at row ${Math.floor(position / columns)}, ` +
        `column ${position % columns}. Check what it was computed from.`,
    ),
  NO_CONVERGENCE: (value, size) =>
    new NumericalError(`Eigenvalue ${value} of a ${size} x ${size} matrix did not converge.`),
  SINGULAR: (row, size) =>
    new NumericalError(
      `The ${size} x ${size} triangular matrix is singular: diagonal entry ${row} is 0.`,
    ),
} satisfies Record<string, (position: number, limit: number) => FsviError>;
