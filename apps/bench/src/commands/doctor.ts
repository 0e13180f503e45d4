import { deviceInfo } from "@fsvi/tensor-core";
import { describeMachine } from "../machine";
import { printJson, printTable } from "../terminal/output";

export function run({ json }: { json?: boolean }): void {
  const info = deviceInfo();
  if (json) return printJson({ ...describeMachine(), ...info });
  const { cpu, cores, platform, node } = describeMachine();
  printTable([
    ["device", info.backend ? `${info.device}, on its ${info.backend} backend` : info.device],
    ["GPU", info.gpu ? "in use for float32 work" : "not in use"],
    [
      "instruction set",
      info.isa ? `${info.isa} (this processor has ${info.availableIsas.join(", ")})` : "none",
    ],
    ["threads", String(info.threads)],
    ["machine", `${cpu}, ${cores} cores, ${platform}, Node ${node}`],
    ...Object.entries(info.unavailable).map(([device, reason]) => [`${device} is absent`, reason]),
  ]);
}
