// Memory, start-up and threads. Each probe runs in a process of its own, so that none sees another's memory.
import { execFileSync } from "node:child_process";
import { appPath } from "../assets";
import { type Measurement, probes } from "./probes";

const runNode = (...args: string[]) => execFileSync(process.execPath, args, { encoding: "utf8" });

function timeHelp(): Measurement {
  const times = Array.from({ length: 7 }, () => {
    const start = performance.now();
    runNode(appPath("bin/fsvi.js"), "--help");
    return performance.now() - start;
  });
  const median = times.sort((a, b) => a - b)[times.length >> 1];
  return { name: "fsvi --help", value: median, unit: "ms" };
}

export function measureGrowth(): Measurement[] {
  const measured = Object.keys(probes).flatMap((name) => {
    console.error(name);
    return JSON.parse(runNode("--expose-gc", appPath("dist/run-probe.js"), name)) as Measurement[];
  });
  return [...measured, timeHelp()];
}
