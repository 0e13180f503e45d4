import { type Label, ModelFileError } from "@fsvi/model";
import { sortedClasses } from "@fsvi/model/internal";
import { SizeLimitError, type Tensor, tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { isMissing, isNumber, numbersOf } from "./cells";
import type { Layout } from "./layout";
import { cellError, cellsOf, quoted, type Table } from "./table";

/** How one column becomes numbers. */
export type InputEncoding =
  /** Itself, with `fill` for a missing cell. With `flagsMissing`, a second input marks those. */
  | { name: string; kind: "number"; fill: number; flagsMissing: boolean }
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

const MAX_CELLS = 2e8;

const categoryOf = (cell: string) => (isMissing(cell) ? "" : cell.normalize());

/** Learns fill values and categories from `training` alone, which defaults to all of the layout's rows. */
export function fitEncoder({ inputs, target, table }: Layout, training: Table = table): Encoder {
  const encode = ({ name, kind }: Layout["inputs"][number]): InputEncoding => {
    if (kind === "category")
      return {
        name,
        kind,
        categories: sortedClasses(cellsOf(training, name).map(categoryOf)) as string[],
      };
    const known = numbersOf(training, name).filter((value) => !Number.isNaN(value));
    const fill = known.reduce((total, value) => total + value / known.length, 0);
    return { name, kind, fill, flagsMissing: known.length < training.rows.length };
  };
  return {
    version: 1,
    inputs: inputs.map(encode),
    target: { name: target.name, ...(target.classes && { classes: [...target.classes] }) },
  };
}

const encoderSchema = z.object({
  version: z.literal(1),
  inputs: z.array(
    z.discriminatedUnion("kind", [
      z.object({
        name: z.string(),
        kind: z.literal("number"),
        fill: z.number(),
        flagsMissing: z.boolean(),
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

const widthOf = (input: InputEncoding) =>
  input.kind === "category" ? input.categories.length : input.flagsMissing ? 2 : 1;

/**
 * A table's inputs, matching columns by name. The notes tell of cells that training gave no
 * example of: an unseen category sets no indicator, and a missing number takes the training mean.
 */
export function encodeInputs({ inputs }: Encoder, table: Table): { x: Tensor; notes: string[] } {
  const width = inputs.reduce((total, input) => total + widthOf(input), 0);
  if (width * table.rows.length > MAX_CELLS) {
    throw new SizeLimitError(
      `${table.source} comes to ${table.rows.length} x ${width} numbers, and the limit is ${MAX_CELLS}. Use fewer rows or categories.`,
    );
  }
  const values = new Float64Array(table.rows.length * width);
  const notes: string[] = [];
  let offset = 0;
  for (const input of inputs) {
    const novel = fillColumn(
      input,
      table,
      (row, k, value) => (values[row * width + offset + k] = value),
    );
    offset += widthOf(input);
    if (novel.length === 0) continue;
    const [what, effect] =
      input.kind === "number"
        ? ["missing", "the training mean stands in"]
        : ["in no category seen in training", "they count as none of them"];
    notes.push(
      `${table.source}: ${novel.length} cells of ${quoted(input.name)} are ${what}, from line ${table.lines[novel[0]]}; ${effect}.`,
    );
  }
  return { x: tensor(values, { shape: [table.rows.length, width] }), notes };
}

/** Returns the rows whose cell is of a kind that training did not have. */
function fillColumn(
  input: InputEncoding,
  table: Table,
  set: (row: number, k: number, value: number) => void,
): number[] {
  const novel: number[] = [];
  if (input.kind === "number") {
    numbersOf(table, input.name).forEach((value, row) => {
      set(row, 0, Number.isNaN(value) ? input.fill : value);
      if (Number.isNaN(value) && input.flagsMissing) set(row, 1, 1);
      else if (Number.isNaN(value)) novel.push(row);
    });
    return novel;
  }
  const positions = new Map(input.categories.map((category, k) => [category, k]));
  cellsOf(table, input.name).forEach((cell, row) => {
    const k = positions.get(categoryOf(cell));
    if (k === undefined) novel.push(row);
    else set(row, k, 1);
  });
  return novel;
}

/** Data that a method can fit, or a posterior be scored on. */
export type LabelledData = { x: Tensor } & (
  | { y: number[]; task?: "regression" }
  | { y: number[] | string[]; task: "classification"; classes?: readonly Label[] }
);

/** Numbered classes go by value, so that 1 and 1.0 are one. */
const classKey = (classes: readonly string[]) => {
  const byValue = classes.every(isNumber);
  return (cell: string) => (byValue && isNumber(cell) ? Number(cell) : cell.normalize());
};

/** The encoder once it also knows the classes in a table, which come after its own. */
export function withNewClasses(encoder: Encoder, table: Table): Encoder {
  const { name, classes } = encoder.target;
  if (!classes) return encoder;
  const keyOf = classKey(classes);
  const known = new Set(classes.map(keyOf));
  const added = cellsOf(table, name).filter(
    (cell) => !isMissing(cell) && known.size < known.add(keyOf(cell)).size,
  );
  return {
    ...encoder,
    target: { name, classes: [...classes, ...added.map((cell) => cell.normalize())] },
  };
}

/** A table's inputs and targets. Every row must have a target. */
export function encodeData(
  encoder: Encoder,
  table: Table,
): { data: LabelledData; notes: string[] } {
  const { name, classes } = encoder.target;
  const { x, notes } = encodeInputs(encoder, table);
  if (!classes) {
    const y = numbersOf(table, name);
    if (y.includes(NaN))
      throw cellError(table, y.findIndex(Number.isNaN), name, "is a missing target.");
    return { data: { x, y, task: "regression" }, notes };
  }
  const keyOf = classKey(classes);
  const known = new Map(classes.map((label) => [keyOf(label), label]));
  const y = cellsOf(table, name).map((cell, row) => {
    const label = known.get(keyOf(cell));
    if (label === undefined)
      throw cellError(
        table,
        row,
        name,
        `is not one of the model's classes: ${classes.map(quoted).join(", ")}.`,
      );
    return label;
  });
  return { data: { x, y, task: "classification", classes }, notes };
}
