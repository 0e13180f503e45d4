// Ordinary situations in which error bars tend to fail, each made from a real table.
import { encodeData, fitEncoder, inferLayout, type SplitData } from "@fsvi/bench";
import * as T from "@fsvi/tensor-core";
import { shuffleRows } from "../calibration";
import { loadNamedTable } from "../data";
import { splitByGroups } from "../groups";

interface Rows {
  readonly x: number[][];
  readonly y: number[];
  readonly groups?: string[];
}

/** A table, with the columns that are the same throughout a group, and one to give in the wrong unit. */
interface Source {
  readonly name: string;
  readonly groupColumns: readonly number[];
  readonly measuredColumn: number;
}

const SOURCES: readonly Source[] = [
  // Tracts of one town share their zoning, industry, highways, tax and schools.
  { name: "boston", groupColumns: [1, 2, 8, 9, 10], measuredColumn: 5 },
  // Each mix was crushed at several ages.
  { name: "concrete", groupColumns: [0, 1, 2, 3, 4, 5, 6], measuredColumn: 3 },
  // Each hull was towed at several speeds.
  { name: "yacht", groupColumns: [0, 1, 2, 3, 4], measuredColumn: 5 },
];

const TEST_ROWS = 200;
const MAX_CATEGORIES = 100;

/** Targets are divided by their deviation, so that scores can be averaged over tables. */
async function loadRows(name: string): Promise<Rows> {
  const layout = inferLayout(await loadNamedTable(name));
  const { data } = encodeData(fitEncoder(layout), layout.table);
  const y = T.tensor(data.y as number[]);
  const deviation = T.sqrt(T.mean(T.square(T.sub(y, T.mean(y)))));
  return { x: data.x.toArray(), y: T.div(y, deviation).toArray() };
}

function selectRows({ x, y, groups }: Rows, rows: readonly number[]) {
  const selected = { x: T.tensor(rows.map((row) => x[row])), y: rows.map((row) => y[row]) };
  return groups ? { ...selected, groups: rows.map((row) => groups[row]) } : selected;
}

/** @param trainingRows - Defaults to 60% of them. */
function splitAtRandom(rows: Rows, trainingRows = Math.round(0.6 * rows.y.length)) {
  const order = shuffleRows(rows.y.length);
  return {
    train: selectRows(rows, order.slice(0, trainingRows)),
    test: selectRows(rows, order.slice(trainingRows, trainingRows + TEST_ROWS)),
  };
}

function addNoiseColumns({ x, y }: Rows, columns: number): Rows {
  const noise = T.randomNormal(T.randomKey(0), [x.length, columns - x[0].length]);
  return { x: T.concat([T.tensor(x), noise], 1).toArray(), y };
}

const nameGroups = ({ x }: Rows, { groupColumns }: Source) =>
  x.map((row) => groupColumns.map((column) => row[column]).join());

const holdOutGroups = (groups: readonly string[]) =>
  splitByGroups(groups, { share: 0.3, splits: 1, seed: 0 })[0];

function splitByNewGroups(rows: Rows, source: Source): SplitData {
  const grouped = { ...rows, groups: nameGroups(rows, source) };
  const { train, test } = holdOutGroups(grouped.groups);
  return { train: selectRows(grouped, train), test: selectRows(grouped, test) };
}

/** The groups are one-hot inputs, as a column of categories would be, and the test rows have none of them. */
function splitByUnseenCategories(rows: Rows, source: Source): SplitData {
  const groups = nameGroups(rows, source);
  const { train, test } = holdOutGroups(groups);
  const seen = [...new Set(train.map((row) => groups[row]))].slice(0, MAX_CATEGORIES);
  const x = rows.x.map((row, i) => [...row, ...seen.map((group) => Number(group === groups[i]))]);
  const kept = train.filter((row) => seen.includes(groups[row]));
  return { train: selectRows({ ...rows, x }, kept), test: selectRows({ ...rows, x }, test) };
}

function splitWithWrongUnit(rows: Rows, { measuredColumn }: Source): SplitData {
  const split = splitAtRandom(rows);
  const factors = rows.x[0].map((_, column) => (column === measuredColumn ? 100 : 1));
  return { ...split, unfamiliar: T.mul(split.test.x, T.tensor(factors)) };
}

function splitWithSupport(rows: Rows): SplitData {
  const { train, test } = splitAtRandom(rows);
  return { train: { ...train, support: "positive" }, test };
}

const SITUATIONS: Record<string, (rows: Rows, source: Source) => SplitData> = {
  "15 rows": (rows) => splitAtRandom(rows, 15),
  "94 rows": (rows) => splitAtRandom(rows, 94),
  "30 x 200": (rows) => splitAtRandom(addNoiseColumns(rows, 200), 30),
  "new groups": splitByNewGroups,
  "unseen category": splitByUnseenCategories,
  "wrong unit": splitWithWrongUnit,
  "positive target": splitWithSupport,
};

export const REGRESSION_SITUATIONS = Object.keys(SITUATIONS);

/** One split for each source table. */
export const loadSituation = (situation: string): Promise<SplitData[]> =>
  Promise.all(
    SOURCES.map(async (source) => SITUATIONS[situation](await loadRows(source.name), source)),
  );
