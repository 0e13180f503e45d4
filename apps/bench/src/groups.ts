// --group: the column that says which rows belong together, such as those of one patient.
import { type Layout, type Split, standardSplits, type Table } from "@fsvi/bench";
import { cellError, isMissing, quote, toCategory } from "@fsvi/bench/internal";
import { DataError } from "@fsvi/model";
import { listMembers } from "@fsvi/model/internal";

/** The group of each training row. */
export function readTrainingGroups(table: Table, column: string): string[] {
  const cells = table.cells(column);
  const missingRow = cells.findIndex(isMissing);
  if (missingRow >= 0) throw cellError(table, missingRow, column, "is a missing group.");
  return cells.map(toCategory);
}

/** The group of each row to predict. A missing one is new, and so are all if the table lacks the column. */
export function readGroups(table: Table, column: string): { groups?: string[]; notes: string[] } {
  if (table.columns.some((name) => name.toLowerCase() === column.toLowerCase()))
    return { groups: table.cells(column).map(toCategory), notes: [] };
  return { notes: [`${table.source} has no ${quote(column)}, so every row is of a new group.`] };
}

const MIN_SPLIT_GROUPS = 10;

/** Random splits that test on a share of the groups, each of them whole. */
export function splitByGroups(
  groups: readonly string[],
  { share, splits, seed }: { share: number; splits: number; seed: number },
): Split[] {
  const members = [...listMembers(groups).values()];
  if (members.length < MIN_SPLIT_GROUPS) {
    throw new DataError(
      `Holding out groups needs ${MIN_SPLIT_GROUPS} of them or more, but there are ${members.length}.`,
    );
  }
  const count = Math.min(Math.max(Math.round(share * members.length), 1), members.length - 1);
  const joinRows = (some: readonly number[]) => some.flatMap((group) => members[group]);
  return standardSplits(members.length, { splits, seed }).map(({ train, test }) => {
    const order = [...test, ...train];
    return { train: joinRows(order.slice(count)), test: joinRows(order.slice(0, count)) };
  });
}

function sumSquares(values: readonly number[]): number {
  const mean = values.reduce((a, b) => a + b) / values.length;
  return values.reduce((total, value) => total + (value - mean) ** 2, 0);
}

/** The adjusted R² of the targets on the groups. */
function measureExplainedShare(targets: readonly number[], members: readonly number[][]): number {
  const squares = members.map((rows) => sumSquares(rows.map((row) => targets[row])));
  const within = squares.reduce((a, b) => a + b) / (targets.length - members.length);
  return 1 - within / (sumSquares(targets) / (targets.length - 1));
}

/** A note for each column of many categories that explain over half of the targets' variance. */
export function suggestGroups({ table, inputs }: Layout, targets: readonly number[]): string[] {
  return inputs.flatMap(({ name, categories = 0 }) => {
    if (categories < MIN_SPLIT_GROUPS) return [];
    const members = listMembers(table.cells(name).map(toCategory));
    const share = measureExplainedShare(targets, [...members.values()]);
    if (!(share > 0.5)) return [];
    return `${quote(name)} alone explains ${Math.round(100 * share)}% of the target's variance. If new values of it will come, fit with --group ${quote(name)}.`;
  });
}
