import { encodeData, encodeInputs, type LabelledData, type Table } from "@fsvi/bench";
import { dropMissingTargets } from "@fsvi/bench/internal";
import type { Tensor } from "@fsvi/tensor-core";
import { openTable, type TableOptions } from "./data";
import { readGroups } from "./groups";
import { isImages, openImages, openLabelledImages } from "./images";
import { requireEncoder, type SavedModel } from "./model-file";
import { note } from "./terminal/output";

/** The inputs in DATA, as a model takes them. */
export async function openInputs(
  model: Pick<SavedModel, "encoder">,
  data: string,
  options: TableOptions,
): Promise<Tensor> {
  if (isImages(data)) return openImages(data);
  const encoder = requireEncoder(model, data);
  const { table } = await openTable(data, options);
  const { x, notes } = encodeInputs(encoder, table);
  note(...table.notes, ...notes);
  return x;
}

/** The groups of a table's rows, for a model that was fitted with --group. */
export function openGroups(
  { group }: Pick<SavedModel, "group">,
  table: Table,
): string[] | undefined {
  if (group === undefined) return undefined;
  const { groups, notes } = readGroups(table, group);
  note(...notes);
  return groups;
}

/** The labelled rows in DATA, as a model takes them. */
export async function openLabelled(
  model: Pick<SavedModel, "encoder" | "group">,
  data: string,
  part: "train" | "test",
  options: TableOptions,
): Promise<LabelledData> {
  if (isImages(data)) {
    const images = await openLabelledImages(data, part);
    // A model that was fitted to a table has text labels.
    return model.encoder?.target.classes ? { ...images, y: images.y.map(String) } : images;
  }
  const encoder = requireEncoder(model, data);
  const labelled = dropMissingTargets((await openTable(data, options)).table, encoder.target.name);
  const encoded = encodeData(encoder, labelled.table);
  note(...labelled.table.notes, ...labelled.notes, ...encoded.notes);
  const groups = openGroups(model, labelled.table);
  return groups ? { ...encoded.data, groups } : encoded.data;
}
