// What a kernel can run into, worded once for all devices.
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
  NOT_FINITE: (position, size) =>
    new NonFiniteError(
      `The ${size} x ${size} matrix to factor holds NaN or an infinity at row ` +
        `${Math.floor(position / size)}, column ${position % size}. Check what it was computed from.`,
    ),
  SINGULAR: (row, size) =>
    new NumericalError(
      `The ${size} x ${size} triangular matrix is singular: diagonal entry ${row} is 0.`,
    ),
} satisfies Record<string, (position: number, limit: number) => FsviError>;
