// How a table becomes numbers, as learned from its training rows.
import { ModelFileError } from "@fsvi/model";
import { sortedClasses } from "@fsvi/model/internal";
import { z } from "zod";
import { isMissing, wordOf } from "./cells/text";
import type { InputColumn, Layout } from "./layout";
import { datesOf, numbersOf } from "./readings";
import type { Table } from "./table";
import { classKey } from "./target";

/** How one column becomes numbers. */
export type InputEncoding =
  /** Itself, with `fill` for a missing cell. With `flagsMissing`, a second input marks those. `unit` is as it was written. */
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
  /** Of this format. */
  version: 1;
  /** In the order of the inputs that they give. */
  inputs: InputEncoding[];
  /** The column to predict. Only classification has `classes`. */
  target: { name: string; classes?: string[] };
};

export const categoryOf = (cell: string): string => (isMissing(cell) ? "" : wordOf(cell));

/** The year, the week and the day, each with the longest step between dates at which it can be seen. */
const CYCLES = [
  [365.2425, 100],
  [7, 3],
  [1, 0.5],
];

/** Those that the dates go through twice, in small enough steps. */
function cyclesOf(days: Float64Array): number[] {
  const sorted = days.toSorted().filter((day, i, all) => day !== all[i - 1]);
  const steps = sorted
    .subarray(1)
    .map((day, i) => day - sorted[i])
    .sort();
  const span = sorted[sorted.length - 1] - sorted[0];
  const step = steps[steps.length >> 1];
  return CYCLES.flatMap(([period, longest]) =>
    span >= 2 * period && step <= longest ? period : [],
  );
}

function encodingOf({ name, kind }: InputColumn, training: Table): InputEncoding {
  if (kind === "category")
    return {
      name,
      kind,
      categories: sortedClasses([...new Set(training.cells(name))].map(categoryOf)) as string[],
    };
  const { values, unit, order } =
    kind === "date" ? datesOf(training, name) : numbersOf(training, name);
  const flagsMissing = values.includes(NaN);
  const known = flagsMissing ? values.filter((value) => !Number.isNaN(value)) : values;
  const fill = known.reduce((total, value) => total + value / known.length, 0);
  return kind === "date"
    ? { name, kind, fill, flagsMissing, cycles: cyclesOf(known), ...(order && { order }) }
    : { name, kind, fill, flagsMissing, ...(unit && { unit }) };
}

/** Learns fill values and categories from `training` alone, which defaults to all of the layout's rows. */
export function fitEncoder({ inputs, target, table }: Layout, training: Table = table): Encoder {
  return {
    version: 1,
    inputs: inputs.map((input) => encodingOf(input, training)),
    target: { name: target.name, ...(target.classes && { classes: [...target.classes] }) },
  };
}

const filled = { name: z.string(), fill: z.number(), flagsMissing: z.boolean() };

const encoderSchema = z.object({
  version: z.literal(1),
  inputs: z.array(
    z.discriminatedUnion("kind", [
      z.object({ kind: z.literal("number"), ...filled, unit: z.string().optional() }),
      z.object({
        kind: z.literal("date"),
        ...filled,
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

/** The encoder once it also knows the classes in a table, which come after its own. */
export function withNewClasses(encoder: Encoder, table: Table): Encoder {
  const { name, classes } = encoder.target;
  if (!classes) return encoder;
  const keyOf = classKey(classes);
  const known = new Set(classes.map(keyOf));
  const added = table
    .cells(name)
    .filter((cell) => !isMissing(cell) && known.size < known.add(keyOf(cell)).size);
  return {
    ...encoder,
    target: { name, classes: [...classes, ...added.map((cell) => cell.normalize())] },
  };
}
