import { OptionError } from "@fsvi/model";
import { machine } from "../machine";
import { measureGrowth } from "../speed/growth";
import { gapFromReference, inTurn, measure, profile } from "../speed/measure";
import { findPeer } from "../speed/peer";
import { findWorkload, type Workload, workloads } from "../speed/workloads";
import { printJson, printTable } from "../terminal/output";
import { printProfile } from "../terminal/profile";

const digits = (value = NaN) => String(Number(value.toPrecision(3)));

async function showProfiles(chosen: readonly Workload[], json?: boolean): Promise<void> {
  const results = await inTurn(chosen, async (workload) => ({
    name: workload.name,
    ...(await profile(workload)),
  }));
  if (json) return printJson({ machine: machine(), results });
  for (const { name, operations, steps } of results) {
    console.log(`\n${name}, per step:`);
    printProfile(operations, steps);
  }
}

function showGrowth(json?: boolean): void {
  const results = measureGrowth();
  if (json) return printJson({ machine: machine(), results });
  printTable(
    [
      ["measurement", "value"],
      ...results.map(({ name, value, unit }) => [name, `${digits(value)} ${unit}`]),
    ],
    1,
  );
}

export async function run(
  names: readonly string[],
  options: { peer?: boolean; check?: boolean; profile?: boolean; growth?: boolean; json?: boolean },
): Promise<void> {
  if (options.growth && names.length > 0) throw new OptionError("--growth takes no workloads.");
  if (options.growth) return showGrowth(options.json);
  const chosen = names.length > 0 ? names.map(findWorkload) : workloads;
  if (options.profile) return showProfiles(chosen, options.json);
  const peer = options.peer ? findPeer() : undefined;
  const timed = await inTurn(chosen, async (workload) => {
    console.error(workload.name);
    const ms = await measure(workload);
    const peerMs = peer?.measure(workload.name);
    return { name: workload.name, ms, peerMs, ratio: peerMs && peerMs / ms };
  });
  const results = await inTurn(timed, async (result) => ({
    ...result,
    gap: options.check ? await gapFromReference(findWorkload(result.name)) : undefined,
  }));

  if (options.json)
    return printJson({ machine: machine(), peer: peer && `PyTorch ${peer.version}`, results });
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
        digits(ms),
        ...(peer ? [digits(peerMs), `${ratio?.toFixed(2)}x`] : []),
        ...(gap === undefined ? [] : [gap.toExponential(0)]),
      ]),
    ],
    1,
  );
}
