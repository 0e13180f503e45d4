import { OptionError } from "@fsvi/model";
import { describeMachine } from "../machine";
import { measureGrowth } from "../speed/growth";
import {
  compareWithJsDevice,
  mapSequentially,
  profileWorkload,
  timeWorkload,
} from "../speed/measure";
import { findPeer } from "../speed/peer";
import { findWorkload, type Workload, workloads } from "../speed/workloads";
import { printJson, printTable } from "../terminal/output";
import { printProfile } from "../terminal/profile";

const formatNumber = (value = NaN) => String(Number(value.toPrecision(3)));

async function printProfiles(chosen: readonly Workload[], json?: boolean): Promise<void> {
  const results = await mapSequentially(chosen, async (workload) => ({
    name: workload.name,
    ...(await profileWorkload(workload)),
  }));
  if (json) return printJson({ machine: describeMachine(), results });
  for (const { name, operations, steps } of results) {
    console.log(`\n${name}, per step:`);
    printProfile(operations, steps);
  }
}

function printGrowth(json?: boolean): void {
  const results = measureGrowth();
  if (json) return printJson({ machine: describeMachine(), results });
  printTable(
    [
      ["measurement", "value"],
      ...results.map(({ name, value, unit }) => [name, `${formatNumber(value)} ${unit}`]),
    ],
    1,
  );
}

export async function run(
  names: readonly string[],
  options: { peer?: boolean; check?: boolean; profile?: boolean; growth?: boolean; json?: boolean },
): Promise<void> {
  if (options.growth && names.length > 0) throw new OptionError("--growth takes no workloads.");
  if (options.growth) return printGrowth(options.json);
  const chosen = names.length > 0 ? names.map(findWorkload) : workloads;
  if (options.profile) return printProfiles(chosen, options.json);
  const peer = options.peer ? findPeer() : undefined;
  const timings = await mapSequentially(chosen, async (workload) => {
    console.error(workload.name);
    const ms = await timeWorkload(workload);
    const peerMs = peer?.measure(workload.name);
    return { name: workload.name, ms, peerMs, ratio: peerMs && peerMs / ms };
  });
  const results = await mapSequentially(timings, async (result) => ({
    ...result,
    gap: options.check ? await compareWithJsDevice(findWorkload(result.name)) : undefined,
  }));

  if (options.json)
    return printJson({
      machine: describeMachine(),
      peer: peer && `PyTorch ${peer.version}`,
      results,
    });
  printTable(
    [
      [
        "workload",
        "ms",
        ...(peer ? [`PyTorch ${peer.version}, ms`, "speed-up"] : []),
        ...(options.check ? ["gap from js"] : []),
      ],
      ...results.map(({ name, ms, peerMs, ratio, gap }) => [
        name,
        formatNumber(ms),
        ...(peer ? [formatNumber(peerMs), `${ratio?.toFixed(2)}x`] : []),
        ...(gap === undefined ? [] : [gap.toExponential(0)]),
      ]),
    ],
    1,
  );
}
