// Checks of the options and counts that users pass to operations.
import { DTypeError, ShapeError } from "./errors";

/** A value as an error message shows it: strings in quotes, so that "1" differs from 1. */
export const formatValue = (value: unknown): string =>
  typeof value === "string" ? JSON.stringify(value) : String(value);

/** Throws unless `options` is an object whose keys are all `known`. */
export function checkOptionKeys(
  operation: string,
  options: object,
  known: readonly string[],
): void {
  if (typeof options !== "object" || options === null) {
    throw new DTypeError(
      `The options of ${operation} must be an object, not ${formatValue(options)}.`,
    );
  }
  for (const key of Object.keys(options)) {
    if (known.includes(key)) continue;
    throw new DTypeError(`Unknown option "${key}" of ${operation}. Use: ${known.join(", ")}.`);
  }
}

/** Throws unless an option is true or false. */
export function checkFlag(operation: string, name: string, value: boolean): void {
  if (typeof value === "boolean") return;
  throw new DTypeError(
    `The option ${name} of ${operation} must be true or false, not ${formatValue(value)}.`,
  );
}

/** Throws unless a count, which becomes the length of an axis, is a whole number from 0. */
export function checkCount(operation: string, name: string, value: number): void {
  if (Number.isInteger(value) && value >= 0) return;
  throw new ShapeError(
    `The ${name} of ${operation} must be a whole number from 0, not ${formatValue(value)}.`,
  );
}
