import type { Graph } from "../graph/graph";
import type { TensorData } from "../tensor/dtype";

/** The name of a device. */
export type DeviceName = "js" | "native";

/** An instruction set of the native device. The baseline is SSE2 on x64 and NEON on arm64. */
export type Isa = "baseline" | "avx2" | "avx512";

export interface Executable {
  /** Fills `outputs`, none of which may share memory with an input. */
  run(inputs: readonly TensorData[], outputs: readonly TensorData[]): void;
}

export interface Device {
  /** Differs between devices whose executables cannot stand in for each other. */
  readonly id: string;
  readonly name: DeviceName;
  readonly isa: Isa | null;
  readonly threads: number;
  /** Takes a simplified graph, whose leaves other than its inputs have values. */
  compile(graph: Graph): Executable;
}
