// A variational family is a way to make a network random. This interface serves the methods whose
// regulariser needs only draws of the outputs.
import type { Architecture, Hooks, Representation, Weights } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";

export interface Family<Params> {
  init(key: Key): Params;
  /** The outputs at the batch and then at any context points, as draws × rows × latents. */
  drawOutputs(params: Params, batchX: Tensor, contextX: Tensor | undefined, key: Key): Tensor;
  /** What predicts, with about `samples` draws if the family is sampled. */
  represent(params: Params, samples: number, key: Key): Representation;
}

/** The outputs at the batch and then at any context points, both with the batch's statistics. */
export function applyToBatchAndContext(
  architecture: Architecture,
  weights: Weights,
  batchX: Tensor,
  contextX?: Tensor,
  batchHooks?: Hooks,
  contextHooks = batchHooks,
): Tensor {
  const { output, statistics } = architecture.applyToBatch(weights, batchX, batchHooks);
  if (!contextX) return output;
  const contextOutput = architecture
    .withStatistics(statistics)
    .apply(weights, contextX, contextHooks);
  return T.concat([output, contextOutput]);
}

/** All layers but the last and the normalisation layers. */
export const getHiddenLayers = ({ layers }: Architecture): Architecture["layers"] =>
  layers.slice(0, -1).filter(({ kind }) => kind !== "scale");
