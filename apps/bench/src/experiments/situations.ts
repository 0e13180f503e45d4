// Ordinary situations in which error bars tend to fail, each made from a real table.
import {
  encodeData,
  fitEncoder,
  inferLayout,
  type Layout,
  type SplitData,
  splitData,
} from "@fsvi/bench";
import { inferSupport } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import { shuffleRows } from "../calibration";
import { loadNamedTable } from "../data";
import { splitByGroups } from "../groups";
import { readRealTable } from "./real-tables";

interface Rows {
  readonly x: number[][];
  readonly y: number[];
  readonly groups?: string[];
}

/** A table in which rows come in groups. */
interface Source {
  load(): Promise<Layout>;
  /** The columns that together name a row's group, by their positions in the file. */
  readonly groupColumns: readonly number[];
  /** The input to give in the wrong unit. */
  readonly measuredColumn: number;
}

const loadUci = (name: string) => async () => inferLayout(await loadNamedTable(name));

const SOURCES: readonly Source[] = [
  // Tracts of one town share their zoning, industry, highways, tax and schools.
  { load: loadUci("boston"), groupColumns: [1, 2, 8, 9, 10], measuredColumn: 5 },
  // Each mix was crushed at several ages.
  { load: loadUci("concrete"), groupColumns: [0, 1, 2, 3, 4, 5, 6], measuredColumn: 3 },
  // Each hull was towed at several speeds.
  { load: loadUci("yacht"), groupColumns: [0, 1, 2, 3, 4], measuredColumn: 5 },
  // Houses share a postcode.
  {
    load: async () => inferLayout(await readRealTable("sacramento"), { ignore: ["city", "zip"] }),
    groupColumns: [1],
    measuredColumn: 2,
  },
];

const TEST_ROWS = 200;
const MAX_CATEGORIES = 100;

function measureDeviation(values: readonly number[]): number {
  const y = T.tensor(values);
  return T.sqrt(T.mean(T.square(T.sub(y, T.mean(y))))).item();
}

/** Targets are divided by their deviation, so that scores can be averaged over tables. */
async function loadRows({ load, groupColumns }: Source): Promise<Required<Rows>> {
  const layout = await load();
  const { table } = layout;
  const { data } = encodeData(fitEncoder(layout), table);
  const y = data.y as number[];
  const deviation = measureDeviation(y);
  const columns = groupColumns.map((column) => table.cells(table.columns[column]));
  return {
    x: data.x.toArray(),
    y: y.map((target) => target / deviation),
    groups: y.map((_, row) => columns.map((cells) => cells[row]).join()),
  };
}

function selectRows({ x, y, groups }: Rows, rows: readonly number[]) {
  const selected = { x: T.tensor(rows.map((row) => x[row])), y: rows.map((row) => y[row]) };
  return groups ? { ...selected, groups: rows.map((row) => groups[row]) } : selected;
}

/** @param trainingRows - Defaults to 60% of them. */
function splitAtRandom({ x, y }: Rows, trainingRows = Math.round(0.6 * y.length), seed = 0) {
  const order = shuffleRows(y.length, seed);
  return {
    train: selectRows({ x, y }, order.slice(0, trainingRows)),
    test: selectRows({ x, y }, order.slice(trainingRows, trainingRows + TEST_ROWS)),
  };
}

function addNoiseColumns({ x, y }: Rows, columns: number): Rows {
  const noise = T.randomNormal(T.randomKey(0), [x.length, columns - x[0].length]);
  return { x: T.concat([T.tensor(x), noise], 1).toArray(), y };
}

const holdOutGroups = (groups: readonly string[]) =>
  splitByGroups(groups, { share: 0.3, splits: 1, seed: 0 })[0];

function splitByNewGroups(rows: Required<Rows>): SplitData {
  const { train, test } = holdOutGroups(rows.groups);
  return { train: selectRows(rows, train), test: selectRows(rows, test) };
}

/** The groups are one-hot inputs, as a column of categories would be, and the test rows have none of them. */
function splitByUnseenCategories({ x: numbers, y, groups }: Required<Rows>): SplitData {
  const { train, test } = holdOutGroups(groups);
  const seen = [...new Set(train.map((row) => groups[row]))].slice(0, MAX_CATEGORIES);
  const x = numbers.map((row, i) => [...row, ...seen.map((group) => Number(group === groups[i]))]);
  const kept = train.filter((row) => seen.includes(groups[row]));
  return { train: selectRows({ x, y }, kept), test: selectRows({ x, y }, test) };
}

function splitWithWrongUnit(rows: Rows, { measuredColumn }: Source): SplitData {
  const split = splitAtRandom(rows);
  const factors = rows.x[0].map((_, column) => (column === measuredColumn ? 100 : 1));
  return { ...split, unfamiliar: T.mul(split.test.x, T.tensor(factors)) };
}

const GROUPED_SITUATIONS: Record<
  string,
  (rows: Required<Rows>, source: Source) => SplitData | SplitData[]
> = {
  "15 rows": (rows) => splitAtRandom(rows, 15),
  "94 rows": (rows) => splitAtRandom(rows, 94),
  // So few rows scatter too widely for one split to tell.
  "11 x 50": (rows) => [0, 1, 2].map((seed) => splitAtRandom(addNoiseColumns(rows, 50), 11, seed)),
  "30 x 200": (rows) => splitAtRandom(addNoiseColumns(rows, 200), 30),
  "new groups": splitByNewGroups,
  "unseen category": splitByUnseenCategories,
  "wrong unit": splitWithWrongUnit,
};

/** Money, money that is often 0, and counts. */
const BOUNDED_TABLES = ["insurance", "taxi-tips", "bikeshare"];
const BOUNDED_ROWS = { training: 500, test: 500 };

/** Whether each situation with a bounded target is told of the bounds. */
const BOUNDED_SITUATIONS: Record<string, boolean> = {
  "bounded target": true,
  "the same, taken as real": false,
};

/** A split, with what its widths and scores are divided by. */
export type Situation = SplitData & { readonly unit?: number };

/** Counts must stay whole, so these targets keep their units. */
async function loadBounded(name: string, hasSupport: boolean): Promise<Situation> {
  const layout = inferLayout(await readRealTable(name), {
    ignore: name === "taxi-tips" ? ["pickup_zone", "dropoff_zone"] : [],
  });
  const order = shuffleRows(layout.table.rowCount);
  const { train, test } = splitData(layout, {
    train: order.slice(0, BOUNDED_ROWS.training),
    test: order.slice(-BOUNDED_ROWS.test),
  });
  const y = train.y as number[];
  const support = hasSupport ? inferSupport(y) : "real";
  return { train: { x: train.x, y, support }, test, unit: measureDeviation(y) };
}

export const REGRESSION_SITUATIONS = Object.keys({ ...GROUPED_SITUATIONS, ...BOUNDED_SITUATIONS });

/** The splits of each of the situation's tables. */
export async function loadSituation(situation: string): Promise<Situation[]> {
  if (situation in BOUNDED_SITUATIONS)
    return Promise.all(
      BOUNDED_TABLES.map((name) => loadBounded(name, BOUNDED_SITUATIONS[situation])),
    );
  const split = GROUPED_SITUATIONS[situation];
  const splits = SOURCES.map(async (source) => split(await loadRows(source), source));
  return (await Promise.all(splits)).flat();
}
