// The encoder: how a table becomes features, as learned from its training rows.
import { ModelFileError } from "@fsvi/model";
import { findClasses } from "@fsvi/model/internal";
import { z } from "zod";
import { isMissing, normalizeText } from "./cells/text";
import { parseDateColumn, parseNumberColumn } from "./columns";
import type { InputColumn, Layout } from "./layout";
import type { Table } from "./table";
import { createClassKey } from "./target";

/** How one column becomes features. */
export type InputEncoding =
  /** The value, or `fill` for a missing cell. With `flagsMissing`, a second feature marks the missing cells. `unit` is as it was written. */
  | { name: string; kind: "number"; fill: number; flagsMissing: boolean; unit?: string }
  /** Days since 1970, filled and marked likewise, and then the sine and cosine of each of the `cycles`, which are in days. */
  | {
      name: string;
      kind: "date";
      fill: number;
      flagsMissing: boolean;
      cycles: number[];
      order?: "day-first" | "month-first";
    }
  /** One indicator per category. The empty category stands for a missing cell. */
  | { name: string; kind: "category"; categories: string[] };

/** How a table becomes a method's data. It is plain JSON, to be saved with the model. */
export type Encoder = {
  /** The version of this format. */
  version: 1;
  /** The input columns, in the order of their features. */
  inputs: InputEncoding[];
  /** The column to predict. Only classification has `classes`. */
  target: { name: string; classes?: string[] };
};

/** The category of a cell. All spellings of a missing value are the empty category. */
export const toCategory = (cell: string): string => (isMissing(cell) ? "" : normalizeText(cell));

/** The year, the week and the day, each with the longest step between dates that can resolve it. All are in days. */
const CYCLES = [
  { period: 365.2425, maxStep: 100 },
  { period: 7, maxStep: 3 },
  { period: 1, maxStep: 0.5 },
];

/** The periods that the dates span at least twice, with a median step that is short enough. */
function detectCycles(days: Float64Array): number[] {
  const distinct = days.toSorted().filter((day, i, sorted) => day !== sorted[i - 1]);
  const steps = distinct.subarray(1).map((day, i) => day - distinct[i]);
  const medianStep = steps.sort()[steps.length >> 1];
  const span = distinct[distinct.length - 1] - distinct[0];
  const resolved = CYCLES.filter(
    ({ period, maxStep }) => span >= 2 * period && medianStep <= maxStep,
  );
  return resolved.map(({ period }) => period);
}

function fitColumnEncoding({ name, kind }: InputColumn, training: Table): InputEncoding {
  if (kind === "category") {
    const distinctCells = [...new Set(training.cells(name))];
    return { name, kind, categories: findClasses(distinctCells.map(toCategory)) as string[] };
  }
  const { values, unit, order } =
    kind === "date" ? parseDateColumn(training, name) : parseNumberColumn(training, name);
  const flagsMissing = values.includes(NaN);
  const present = flagsMissing ? values.filter((value) => !Number.isNaN(value)) : values;
  const fill = present.reduce((mean, value) => mean + value / present.length, 0);
  if (kind === "number") return { name, kind, fill, flagsMissing, ...(unit && { unit }) };
  return { name, kind, fill, flagsMissing, cycles: detectCycles(present), ...(order && { order }) };
}

/** Learns fill values and categories from `training` alone, which defaults to all of the layout's rows. */
export function fitEncoder({ inputs, target, table }: Layout, training: Table = table): Encoder {
  return {
    version: 1,
    inputs: inputs.map((input) => fitColumnEncoding(input, training)),
    target: { name: target.name, ...(target.classes && { classes: [...target.classes] }) },
  };
}

const imputationFields = { name: z.string(), fill: z.number(), flagsMissing: z.boolean() };

const encoderSchema = z.object({
  version: z.literal(1),
  inputs: z.array(
    z.discriminatedUnion("kind", [
      z.object({ kind: z.literal("number"), ...imputationFields, unit: z.string().optional() }),
      z.object({
        kind: z.literal("date"),
        ...imputationFields,
        cycles: z.array(z.number().positive()),
        order: z.enum(["day-first", "month-first"]).optional(),
      }),
      z.object({ name: z.string(), kind: z.literal("category"), categories: z.array(z.string()) }),
    ]),
  ),
  target: z.object({ name: z.string(), classes: z.array(z.string()).optional() }),
});

/** Checks an encoder that was stored as JSON. */
export function parseEncoder(json: unknown): Encoder {
  const result = encoderSchema.safeParse(json);
  if (result.success) return result.data;
  const [{ path, message }] = result.error.issues;
  throw new ModelFileError(
    `The model's table encoder is damaged or from a later release: ${path.join(".")}: ${message}.`,
  );
}

/** An encoder that also has the classes first met in a table, after those that it had. */
export function addNewClasses(encoder: Encoder, table: Table): Encoder {
  const { name, classes } = encoder.target;
  if (!classes) return encoder;
  const classKey = createClassKey(classes);
  const knownKeys = new Set(classes.map(classKey));
  const extended = [...classes];
  for (const cell of table.cells(name)) {
    if (isMissing(cell) || knownKeys.has(classKey(cell))) continue;
    knownKeys.add(classKey(cell));
    extended.push(cell.normalize());
  }
  return { ...encoder, target: { name, classes: extended } };
}
