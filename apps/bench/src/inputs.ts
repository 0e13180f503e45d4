import { encodeData, encodeInputs, type LabelledData, withTarget } from "@fsvi/bench";
import type { Tensor } from "@fsvi/tensor-core";
import { openTable } from "./data";
import { isImages, openImages, openLabelledImages } from "./images";
import { encoderFor, type SavedModel } from "./model-file";
import { note } from "./terminal/output";

/** The inputs in DATA, as a model takes them. */
export async function openInputs(
  model: Pick<SavedModel, "encoder">,
  data: string,
): Promise<Tensor> {
  if (isImages(data)) return openImages(data);
  const { x, notes } = encodeInputs(encoderFor(model, data), (await openTable(data)).table);
  note(...notes);
  return x;
}

/** The labelled rows in DATA, as a model takes them. */
export async function openLabelled(
  model: Pick<SavedModel, "encoder">,
  data: string,
  part: "train" | "test",
): Promise<LabelledData> {
  if (isImages(data)) {
    const images = await openLabelledImages(data, part);
    // A table's classes are text.
    return model.encoder?.target.classes ? { ...images, y: images.y.map(String) } : images;
  }
  const encoder = encoderFor(model, data);
  const labelled = withTarget((await openTable(data)).table, encoder.target.name);
  const encoded = encodeData(encoder, labelled.table);
  note(...labelled.notes, ...encoded.notes);
  return encoded.data;
}
