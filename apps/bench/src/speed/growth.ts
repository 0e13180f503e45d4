// Memory, start-up and threads. Each probe runs in a process of its own, so that none sees another's memory.
import { execFileSync } from "node:child_process";
import { appPath } from "../assets";
import { type Measurement, probes } from "./probes";

const node = (...args: string[]) => execFileSync(process.execPath, args, { encoding: "utf8" });

function helpTime(): Measurement {
  const times = Array.from({ length: 7 }, () => {
    const start = performance.now();
    node(appPath("bin/fsvi.js"), "--help");
    return performance.now() - start;
  });
  return { name: "fsvi --help", value: times.sort((a, b) => a - b)[3], unit: "ms" };
}

export function measureGrowth(): Measurement[] {
  const measured = Object.keys(probes).flatMap((name) => {
    console.error(name);
    return JSON.parse(node("--expose-gc", appPath("dist/run-probe.js"), name)) as Measurement[];
  });
  return [...measured, helpTime()];
}
