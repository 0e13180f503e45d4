// Reads the user's labels, and encodes them against a list of classes.
import { type ForeignTensor, oneHot, Tensor, tensor } from "@fsvi/tensor-core";
import { DataError } from "../errors";
import type { Label, Labels } from "./data";

function toList(values: Labels): unknown[] {
  if (values instanceof Tensor) return [values.toArray()].flat();
  if (!("dataSync" in Object(values))) return Array.from((values as ArrayLike<Label>) ?? []);
  const foreign = values as ForeignTensor & { dtype?: string };
  return foreign.dtype === "string" ? Array.from(foreign.dataSync()) : toList(tensor(foreign));
}

/** A row of one entry stands for that entry, and a one-hot row for the position of its 1. */
function unwrapRow(item: unknown): unknown {
  if (!Array.isArray(item)) return item;
  if (item.length === 1) return item[0];
  const position = item.indexOf(1);
  const isOneHot = position >= 0 && item.every((value, i) => i === position || value === 0);
  return isOneHot ? position : item;
}

export function readLabels(values: Labels, rows: number, name = "y"): Label[] {
  const list = toList(values);
  if (list.length !== rows)
    throw new DataError(
      `${name} has the shape [${list.length}], but [${rows}] is needed: one label per example.`,
    );
  return list.map((item, row) => {
    const label = unwrapRow(item);
    if (typeof label === "string" || typeof label === "boolean" || Number.isFinite(label))
      return label as Label;
    throw new DataError(
      `${name} has ${String(label)} at row ${row}. A label is a string, a boolean or a finite number.`,
    );
  });
}

/** The distinct labels in order: numbers by value, and all else by code point, whatever the locale. */
export function findClasses(labels: readonly Label[]): Label[] {
  const key = labels.every((label) => typeof label === "number") ? Number : String;
  return [...new Set(labels)].sort((a, b) => (key(a) < key(b) ? -1 : 1));
}

export function findClassIndices(labels: readonly Label[], classes: readonly Label[]): number[] {
  const positions = new Map(classes.map((label, i) => [label, i]));
  return labels.map((label, row) => {
    const position = positions.get(label);
    if (position !== undefined) return position;
    throw new DataError(
      `The label ${JSON.stringify(label)} at row ${row} is not one of the classes ${JSON.stringify(classes)}.`,
    );
  });
}

/**
 * Checks one label for each of `rows` examples, and encodes them as rows × classes.
 *
 * @param data - Its `classes` default to its distinct labels, sorted.
 * @param chooseClasses - From those classes to the ones to encode against, such as with earlier ones in front.
 */
export function encodeLabels(
  data: { readonly y: Labels; readonly classes?: readonly Label[] },
  rows: number,
  chooseClasses = (classes: Label[]): Label[] => classes,
): { y: Tensor; classes: Label[] } {
  const labels = readLabels(data.y, rows);
  const listed = data.classes && readLabels(data.classes, data.classes.length, "classes");
  const classes = chooseClasses(listed ?? findClasses(labels));
  return { y: oneHot(findClassIndices(labels, classes), classes.length), classes };
}
