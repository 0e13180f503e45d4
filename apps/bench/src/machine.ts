import { availableParallelism, cpus } from "node:os";
import { deviceInfo } from "@fsvi/tensor-core";

/** What a measurement was taken on. */
export function describeMachine(): Record<string, string | number | null> {
  const { device, isa, threads } = deviceInfo();
  const platform = `${process.platform}-${process.arch}`;
  return {
    cpu: cpus()[0]?.model ?? "unknown",
    cores: availableParallelism(),
    platform,
    node: process.versions.node,
    device,
    isa,
    threads,
  };
}
