import { FsviError, randomKey, randomNormal, randomUniform, splitKey } from "@fsvi/tensor-core";
import type { Method } from "../contract/method";

/** A method broke the contract. */
export class ConformanceError extends FsviError {
  /** @internal */
  static override readonly brand: symbol = Symbol.for("fsvi.ConformanceError");
  override readonly name = "ConformanceError";
}

/** Checks by name. Each rejects if the method fails it. */
export type Checks = Record<string, (method: Method) => Promise<void>>;

/** Fits each method once, for all the checks that only read its posterior. */
export function cacheFit<Fit>(
  fit: (method: Method) => Promise<Fit>,
): (method: Method) => Promise<Fit> {
  const fits = new WeakMap<Method, Promise<Fit>>();
  return (method) => {
    if (!fits.has(method)) fits.set(method, fit(method));
    return fits.get(method) as Promise<Fit>;
  };
}

/** Most checks are of the method's own posterior, which also spares them the fits of cross-validation. */
export const OWN = { safeguards: false };

export function ensure(condition: boolean, expectation: string): void {
  if (!condition) throw new ConformanceError(`Expected that ${expectation}.`);
}

const flattenNumbers = (values: unknown) => [values].flat(Infinity) as number[];

export function ensureClose(
  actual: unknown,
  expected: unknown,
  tolerance: number,
  expectation: string,
): void {
  const a = flattenNumbers(actual);
  const b = flattenNumbers(expected);
  const gap = Math.max(0, ...a.map((value, i) => Math.abs(value - b[i])));
  ensure(
    a.length === b.length && gap <= tolerance,
    `${expectation}, within ${tolerance}, but the gap is ${gap}`,
  );
}

export async function ensureRejects(
  attempt: () => unknown,
  name: string,
  message: RegExp,
): Promise<void> {
  const error = await (async () => attempt())().then(
    () => undefined,
    (reason: Error) => reason,
  );
  ensure(
    error?.name === name && message.test(error.message),
    `a ${name} matching ${message} is thrown, not ${error}`,
  );
}

export const average = (values: readonly number[]): number =>
  values.reduce((a, b) => a + b, 0) / values.length;

function drawInputsAndNoise(rows: number, seed: number): { x: number[][]; noise: number[] } {
  const [inputKey, noiseKey] = splitKey(randomKey(seed));
  const x = randomUniform(inputKey, [rows, 2])
    .toArray<number[][]>()
    .map((row) => row.map((u) => 4 * u - 2));
  return { x, noise: randomNormal(noiseKey, [rows]).toArray<number[]>() };
}

export const WAVE_NOISE = 0.15;

/** A curve that no linear model fits. */
export function wave(rows: number, seed: number): { x: number[][]; y: number[] } {
  const { x, noise } = drawInputsAndNoise(rows, seed);
  return { x, y: x.map(([a, b], i) => Math.sin(2 * a) + 0.3 * b + WAVE_NOISE * noise[i]) };
}

/** Two classes that no line separates. */
export function quadrants(
  rows: number,
  seed: number,
): { x: number[][]; y: string[]; task: "classification" } {
  const { x } = drawInputsAndNoise(rows, seed);
  return { x, y: x.map(([a, b]) => (a * b > 0 ? "same" : "mixed")), task: "classification" };
}
