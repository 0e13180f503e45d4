// Applying an encoder to a table.
import { DataError, type Label } from "@fsvi/model";
import { type Tensor, tensor } from "@fsvi/tensor-core";
import { categoryOf, type Encoder, type InputEncoding } from "./encoder";
import { requireWithin } from "./limits";
import { datesOf, numbersOf } from "./readings";
import { cellError, quoted, type Table } from "./table";
import { classKey } from "./target";

const widthOf = (input: InputEncoding) =>
  input.kind === "category"
    ? input.categories.length
    : 1 + Number(input.flagsMissing) + (input.kind === "date" ? 2 * input.cycles.length : 0);

/** Sets a row's k-th number for one column. */
type Setter = (row: number, k: number, value: number) => void;

/** Returns the rows whose category training did not have. */
function fillCategories(
  { name, categories }: InputEncoding & { kind: "category" },
  table: Table,
  set: Setter,
): number[] {
  const positions = new Map(categories.map((category, k) => [category, k]));
  const novel = [] as number[];
  table.cells(name).forEach((cell, row) => {
    const k = positions.get(cell) ?? positions.get(categoryOf(cell));
    if (k === undefined) novel.push(row);
    else set(row, k, 1);
  });
  return novel;
}

/** Returns the rows that are missing where training had none such. */
function fillNumbers(
  input: InputEncoding & { kind: "number" | "date" },
  table: Table,
  set: Setter,
  notes: string[],
): number[] {
  const { name, fill, flagsMissing } = input;
  const { values, unit, note } =
    input.kind === "date" ? datesOf(table, name, input.order) : numbersOf(table, name);
  if (input.kind === "number" && unit && input.unit && unit !== input.unit)
    throw new DataError(
      `${table.source}: ${quoted(name)} is in ${quoted(unit)}, but the model learned it in ${quoted(input.unit)}.`,
    );
  if (input.kind === "number" && (unit === "%") !== (input.unit === "%"))
    notes.push(
      `${table.source}: ${quoted(name)} has percent signs in only one of this and the training data. 12% is read as 0.12.`,
    );
  if (input.kind === "date" && note) notes.push(`${table.source}: in ${quoted(name)}, ${note}.`);

  const cycles = input.kind === "date" ? input.cycles : [];
  const novel = [] as number[];
  for (let row = 0; row < values.length; row++) {
    const missing = Number.isNaN(values[row]);
    set(row, 0, missing ? fill : values[row]);
    if (missing && flagsMissing) set(row, 1, 1);
    else if (missing) novel.push(row);
    for (let c = 0; c < cycles.length && !missing; c++) {
      const angle = (2 * Math.PI * (values[row] % cycles[c])) / cycles[c];
      set(row, 1 + Number(flagsMissing) + 2 * c, Math.sin(angle));
      set(row, 2 + Number(flagsMissing) + 2 * c, Math.cos(angle));
    }
  }
  return novel;
}

/**
 * A table's inputs, matching columns by name. The notes tell of cells that training gave no
 * example of: an unseen category sets no indicator, and a missing number takes the training mean.
 */
export function encodeInputs({ inputs }: Encoder, table: Table): { x: Tensor; notes: string[] } {
  const width = inputs.reduce((total, input) => total + widthOf(input), 0);
  requireWithin(
    "numbers once encoded",
    width * table.rowCount,
    table.source,
    "Use fewer rows or categories.",
  );
  const values = new Float64Array(table.rowCount * width);
  const notes: string[] = [];
  let offset = 0;
  for (const input of inputs) {
    const set: Setter = (row, k, value) => (values[row * width + offset + k] = value);
    const novel =
      input.kind === "category"
        ? fillCategories(input, table, set)
        : fillNumbers(input, table, set, notes);
    offset += widthOf(input);
    if (novel.length === 0) continue;
    const [what, effect] =
      input.kind === "category"
        ? [
            `in no category seen in training, such as ${quoted(table.cells(input.name)[novel[0]])}`,
            "they count as none of them",
          ]
        : ["missing", "the training mean stands in"];
    notes.push(
      `${table.source}: ${novel.length} cells of ${quoted(input.name)} are ${what}, from ${table.placeOf(novel[0])}; ${effect}.`,
    );
  }
  return { x: tensor(values, { shape: [table.rowCount, width] }), notes };
}

/** Data that a method can fit, or a posterior be scored on. */
export type LabelledData = { x: Tensor } & (
  | { y: number[]; task?: "regression" }
  | { y: number[] | string[]; task: "classification"; classes?: readonly Label[] }
);

/** A table's inputs and targets. Every row must have a target. */
export function encodeData(
  encoder: Encoder,
  table: Table,
): { data: LabelledData; notes: string[] } {
  const { name, classes } = encoder.target;
  const { x, notes } = encodeInputs(encoder, table);
  if (!classes) {
    const y = Array.from(numbersOf(table, name).values);
    if (y.includes(NaN))
      throw cellError(table, y.findIndex(Number.isNaN), name, "is a missing target.");
    return { data: { x, y, task: "regression" }, notes };
  }
  const keyOf = classKey(classes);
  const known = new Map(classes.map((label) => [keyOf(label), label]));
  const y = table.cells(name).map((cell, row) => {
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
