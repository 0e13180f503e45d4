import { OptionError } from "@fsvi/model";
import { machine } from "../machine";
import { gapFromReference, measure } from "../speed/measure";
import { findPeer } from "../speed/peer";
import { type Workload, workloads } from "../speed/workloads";
import { printJson, printTable } from "../terminal/output";

function findWorkload(name: string): Workload {
  const workload = workloads.find((candidate) => candidate.name === name);
  if (workload) return workload;
  throw new OptionError(
    `There is no workload "${name}". There are: ${workloads.map((w) => w.name).join(", ")}.`,
  );
}

export function run(
  names: readonly string[],
  options: { peer?: boolean; check?: boolean; json?: boolean },
): void {
  const chosen = names.length > 0 ? names.map(findWorkload) : workloads;
  const peer = options.peer ? findPeer() : undefined;
  const timed = chosen.map((workload) => {
    console.error(workload.name);
    const [ms, peerMs] = [measure(workload), peer?.measure(workload.name)];
    return { name: workload.name, ms, peerMs, ratio: peerMs && peerMs / ms };
  });
  const results = timed.map((result, i) => ({
    ...result,
    gap: options.check ? gapFromReference(chosen[i]) : undefined,
  }));

  if (options.json)
    return printJson({ machine: machine(), peer: peer && `PyTorch ${peer.version}`, results });
  const digits = (value = NaN) => String(Number(value.toPrecision(3)));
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
