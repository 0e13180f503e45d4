import type { ProfileEntry } from "@fsvi/tensor-core";
import { printTable } from "./output";

const MAX_LISTED = 20;

/** The most costly operations, with their times divided by `steps`. */
export function printProfile(entries: readonly ProfileEntry[], steps = 1): void {
  const totalMilliseconds = (group: readonly ProfileEntry[]) =>
    group.reduce((total, entry) => total + entry.milliseconds, 0);
  const formatRow = (name: string, group: readonly ProfileEntry[]) => [
    name.length > 100 ? `${name.slice(0, 60)}…${name.slice(-39)}` : name,
    String(Number((totalMilliseconds(group) / steps).toPrecision(3))),
    `${((100 * totalMilliseconds(group)) / totalMilliseconds(entries)).toFixed(1)}%`,
  ];
  const others = entries.slice(MAX_LISTED);
  printTable(
    [
      ["operation", "ms", "share"],
      ...entries.slice(0, MAX_LISTED).map((entry) => formatRow(entry.operation, [entry])),
      ...(others.length > 0 ? [formatRow(`${others.length} others`, others)] : []),
      formatRow("all", entries),
    ],
    1,
  );
}
