import type { ProfileEntry } from "@fsvi/tensor-core";
import { printTable } from "./output";

const SHOWN = 20;

/** The most costly operations, with their times divided by `steps`. */
export function printProfile(entries: readonly ProfileEntry[], steps = 1): void {
  const timeOf = (some: readonly ProfileEntry[]) =>
    some.reduce((total, entry) => total + entry.milliseconds, 0);
  const row = (name: string, some: readonly ProfileEntry[]) => [
    name.length > 100 ? `${name.slice(0, 60)}…${name.slice(-39)}` : name,
    String(Number((timeOf(some) / steps).toPrecision(3))),
    `${((100 * timeOf(some)) / timeOf(entries)).toFixed(1)}%`,
  ];
  const others = entries.slice(SHOWN);
  printTable(
    [
      ["operation", "ms", "share"],
      ...entries.slice(0, SHOWN).map((entry) => row(entry.operation, [entry])),
      ...(others.length > 0 ? [row(`${others.length} others`, others)] : []),
      row("all", entries),
    ],
    1,
  );
}
