import type { Isa } from "../devices/device";
import type { TensorFlow } from "../devices/tensorflow/library";
import type { TensorData } from "../tensor/dtype";

/** The exports of native/addon.cc. Instructions and operations are coded by position in its lists. */
export interface Addon {
  readonly isas: readonly Isa[];
  readonly instructions: readonly string[];
  readonly operations: readonly string[];
  compile(words: Float64Array): object;
  /** After the arguments may come an array, to which each operation adds its milliseconds. */
  run(program: object, threads: number, arena: Float64Array, ...args: TensorData[]): void;
}

/** All that differs between Node and a browser. */
export interface Host {
  /** Throws an error that gives the reason and the remedy. */
  loadAddon(isa: Isa): Addon;
  /** Finds the CUDA build of TensorFlow.js and returns what loads it. Both throw as `loadAddon` does. */
  findTensorFlow(): () => TensorFlow;
  /** An environment variable, unless it is unset or empty. */
  readSetting(name: string): string | undefined;
  cores(): number;
  memoryBytes(): number;
  warn(message: string): void;
}
