// Rows that belong together, such as those of one patient. Splits keep them whole.
import { type Key, randomPermutation, type Tensor, tensor } from "@fsvi/tensor-core";
import { DataError } from "../errors";
import type { Labels } from "./data";
import { readLabels } from "./labels";

/** Fewer groups say nothing of how groups differ. */
const MIN_GROUPS = 4;

/** The name of each row's group. The number 7 and the text "7" are one group. */
export const readGroupNames = (groups: Labels, rows: number): string[] =>
  readLabels(groups, rows, "groups").map(String);

/** The distinct names, and the position among them of each row's group, as int32. */
export function encodeGroups(groups: Labels, rows: number): { names: string[]; indices: Tensor } {
  const byRow = readGroupNames(groups, rows);
  const names = [...new Set(byRow)];
  if (names.length < MIN_GROUPS) {
    throw new DataError(
      `It takes ${MIN_GROUPS} groups to tell how groups differ, but there are ${names.length}. Make the column an input instead.`,
    );
  }
  const positions = new Map(names.map((name, i) => [name, i]));
  return {
    names,
    indices: tensor(Int32Array.from(byRow, (name) => positions.get(name) as number)),
  };
}

/** The positions of each group's members, for each group that has any. */
export function listMembers<Group>(groups: ArrayLike<Group>): Map<Group, number[]> {
  const members = new Map<Group, number[]>();
  for (let row = 0; row < groups.length; row++) {
    if (!members.has(groups[row])) members.set(groups[row], []);
    members.get(groups[row])?.push(row);
  }
  return members;
}

/** The rows of each group, with the groups in random order. */
export function shuffleGroups(groups: Tensor, key: Key): number[][] {
  const members = [...listMembers(groups.data()).values()];
  return Array.from(randomPermutation(key, members.length).data(), (group) => members[group]);
}
