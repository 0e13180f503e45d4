import { encodeInputs } from "@fsvi/bench";
import type { Tensor } from "@fsvi/tensor-core";
import { openTable } from "./data";
import { isImages, openImages } from "./images";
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
