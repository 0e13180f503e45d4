// Applies an encoder to a table.
import { DataError, type Label, type Support } from "@fsvi/model";
import { type Tensor, tensor } from "@fsvi/tensor-core";
import { parseDateColumn, parseNumberColumn } from "./columns";
import { type Encoder, type InputEncoding, toCategory } from "./encoder";
import { checkLimit } from "./limits";
import { cellError, quote, type Table } from "./table";
import { createClassKey } from "./target";

type Encoding<Kind> = Extract<InputEncoding, { kind: Kind }>;

/** How many features a column becomes. */
function countFeatures(input: InputEncoding): number {
  if (input.kind === "category") return input.categories.length;
  const cycleCount = input.kind === "date" ? input.cycles.length : 0;
  return 1 + Number(input.flagsMissing) + 2 * cycleCount;
}

/** Sets a feature of a row. Features count from the first of the column that is being encoded. */
type FeatureWriter = (row: number, feature: number, value: number) => void;

/** Writes one-hot indicators, and returns a note if some category was not seen in training. */
function encodeCategories(
  { name, categories }: Encoding<"category">,
  table: Table,
  write: FeatureWriter,
): string[] {
  const features = new Map(categories.map((category, feature) => [category, feature]));
  const cells = table.cells(name);
  const unseenRows: number[] = [];
  cells.forEach((cell, row) => {
    const feature = features.get(cell) ?? features.get(toCategory(cell));
    if (feature === undefined) unseenRows.push(row);
    else write(row, feature, 1);
  });
  if (unseenRows.length === 0) return [];
  const [firstRow] = unseenRows;
  return [
    `${table.source}: ${unseenRows.length} cells of ${quote(name)} are in no category seen in training, such as ${quote(cells[firstRow])}, from ${table.placeOf(firstRow)}; they count as none of them.`,
  ];
}

/** Writes values with the missing ones imputed, and returns a note if training had none missing. */
function imputeValues(
  { name, fill, flagsMissing }: Encoding<"number" | "date">,
  table: Table,
  values: Float64Array,
  write: FeatureWriter,
): string[] {
  const unflaggedRows: number[] = [];
  for (let row = 0; row < values.length; row++) {
    const isMissing = Number.isNaN(values[row]);
    write(row, 0, isMissing ? fill : values[row]);
    if (!isMissing) continue;
    if (flagsMissing) write(row, 1, 1);
    else unflaggedRows.push(row);
  }
  if (unflaggedRows.length === 0) return [];
  return [
    `${table.source}: ${unflaggedRows.length} cells of ${quote(name)} are missing, from ${table.placeOf(unflaggedRows[0])}; the training mean stands in.`,
  ];
}

function encodeNumbers(input: Encoding<"number">, table: Table, write: FeatureWriter): string[] {
  const { values, unit } = parseNumberColumn(table, input.name);
  const subject = `${table.source}: ${quote(input.name)}`;
  if (unit && input.unit && unit !== input.unit)
    throw new DataError(
      `${subject} is in ${quote(unit)}, but the model learned it in ${quote(input.unit)}.`,
    );
  const notes: string[] = [];
  if ((unit === "%") !== (input.unit === "%"))
    notes.push(
      `${subject} has percent signs in only one of this and the training data. 12% is read as 0.12.`,
    );
  return [...notes, ...imputeValues(input, table, values, write)];
}

function encodeDates(input: Encoding<"date">, table: Table, write: FeatureWriter): string[] {
  const { values: days, note } = parseDateColumn(table, input.name, input.order);
  for (const [cycle, period] of input.cycles.entries()) {
    const sineFeature = 1 + Number(input.flagsMissing) + 2 * cycle;
    for (let row = 0; row < days.length; row++) {
      if (Number.isNaN(days[row])) continue;
      const angle = (2 * Math.PI * (days[row] % period)) / period;
      write(row, sineFeature, Math.sin(angle));
      write(row, sineFeature + 1, Math.cos(angle));
    }
  }
  const notes = note ? [`${table.source}: in ${quote(input.name)}, ${note}.`] : [];
  return [...notes, ...imputeValues(input, table, days, write)];
}

/** Writes one column's features, and returns its notes. */
function encodeColumn(input: InputEncoding, table: Table, write: FeatureWriter): string[] {
  if (input.kind === "category") return encodeCategories(input, table, write);
  if (input.kind === "date") return encodeDates(input, table, write);
  return encodeNumbers(input, table, write);
}

/**
 * Encodes a table's inputs as rows × features, matching columns by name. The notes report cells unlike any in
 * training: an unseen category sets no indicator, and a missing number takes the training mean.
 */
export function encodeInputs({ inputs }: Encoder, table: Table): { x: Tensor; notes: string[] } {
  const width = inputs.reduce((total, input) => total + countFeatures(input), 0);
  checkLimit("encodedValues", width * table.rowCount, table.source);
  const values = new Float64Array(table.rowCount * width);
  const notes: string[] = [];
  let offset = 0;
  for (const input of inputs) {
    const write: FeatureWriter = (row, feature, value) => {
      values[row * width + offset + feature] = value;
    };
    notes.push(...encodeColumn(input, table, write));
    offset += countFeatures(input);
  }
  return { x: tensor(values, { shape: [table.rowCount, width] }), notes };
}

/** Data that a method can fit, or a posterior be scored on. */
export type LabelledData = { x: Tensor; groups?: string[] } & (
  | { y: number[]; task?: "regression"; support?: Support }
  | { y: number[] | string[]; task: "classification"; classes?: readonly Label[] }
);

export function readRegressionTargets(table: Table, column: string): number[] {
  const targets = Array.from(parseNumberColumn(table, column).values);
  const missingRow = targets.findIndex(Number.isNaN);
  if (missingRow >= 0) throw cellError(table, missingRow, column, "is a missing target.");
  return targets;
}

/** Each row's label, spelled as in `classes`. */
function readLabels(table: Table, column: string, classes: readonly string[]): string[] {
  const classKey = createClassKey(classes);
  const labels = new Map(classes.map((label) => [classKey(label), label]));
  return table.cells(column).map((cell, row) => {
    const label = labels.get(classKey(cell));
    if (label !== undefined) return label;
    const listed = classes.map(quote).join(", ");
    throw cellError(table, row, column, `is not one of the model's classes: ${listed}.`);
  });
}

/** Encodes a table's inputs and targets. Every row must have a target. */
export function encodeData(
  encoder: Encoder,
  table: Table,
): { data: LabelledData; notes: string[] } {
  const { name, classes } = encoder.target;
  const { x, notes } = encodeInputs(encoder, table);
  const data: LabelledData = classes
    ? { x, y: readLabels(table, name, classes), task: "classification", classes }
    : { x, y: readRegressionTargets(table, name), task: "regression" };
  return { data, notes };
}
