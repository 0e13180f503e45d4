import type { Graph } from "../graph/graph";
import type { TensorData } from "../tensor/dtype";

/** The name of a device. */
export type DeviceName = "js" | "native" | "tensorflow";

/** An instruction set of the native device. The baseline is SSE2 on x64 and NEON on arm64. */
export type Isa = "baseline" | "avx2" | "avx512";

export interface Executable {
  /** Fills `outputs`, none of which may share memory with an input. */
  run(inputs: readonly TensorData[], outputs: readonly TensorData[]): void;
}

/** Values that stay on a device from one run to the next. */
export interface HeldState {
  /**
   * Runs a program of this device. Its first inputs are the state, and its first outputs are the
   * entries of the state listed in `changed`, which are replaced unless it throws. The caller must
   * never write to an input again.
   */
  advance(
    executable: Executable,
    changed: readonly number[],
    inputs: TensorData[],
    outputs: TensorData[],
  ): void;
  /** Copies of the values. */
  read(): TensorData[];
}

export interface Device {
  /** Differs between devices whose executables cannot stand in for each other. */
  readonly id: string;
  readonly name: DeviceName;
  readonly isa: Isa | null;
  readonly threads: number;
  /** The TensorFlow.js backend, and whether it runs on a GPU. */
  readonly backend?: { readonly name: string; readonly gpu: boolean };
  /** Keeps the values on the device, and takes ownership of the arrays. */
  hold(values: TensorData[]): HeldState;
  /** Takes a simplified graph, whose leaves other than its inputs have values. */
  compile(graph: Graph): Executable;
}
