import { OptionError } from "../../errors";
import { layeredNetwork } from "../layered";
import { type FinalActivation, trainedNetwork, type TrainedNetwork } from "../trained";
import { type ConvertedLayer, convertModel } from "./topology";
import { type TfjsArtifacts, type TfjsModel, unpackModel } from "./unpack";

/** Takes a final softmax or sigmoid off the layers. A softmax elsewhere has no counterpart. */
function removeFinalActivation(layers: ConvertedLayer[]): FinalActivation | undefined {
  const last = layers[layers.length - 1];
  const final =
    last.activation === "softmax" || last.activation === "sigmoid" ? last.activation : undefined;
  if (final) last.activation = undefined;
  const inner = layers.find(({ activation }) => activation === "softmax");
  if (inner)
    throw new OptionError(
      `fromTfjs: the layer "${inner.name}" has a softmax, which is supported only at the end.`,
    );
  return final;
}

/**
 * A trained TensorFlow.js Layers model, sequential or functional, as a network that any method can
 * start from. The weights are copied, so the model may be disposed. A final softmax or sigmoid is
 * split off, batch normalisation keeps its statistics, and a layer without a bias gets one of zeros.
 *
 * @param model - The model, or its saved form, which needs no TensorFlow.js.
 * @throws {@link OptionError} naming any layer or setting that is not supported.
 */
export function fromTfjs(model: TfjsModel | TfjsArtifacts): TrainedNetwork {
  const { topology, findWeight } = unpackModel(model);
  const { layers, inputShape, outputShape, weights, statistics } = convertModel(
    topology,
    findWeight,
  );
  if (outputShape.length !== 1) {
    throw new OptionError(
      `fromTfjs: the model gives [${outputShape}] for each example, but flat outputs are needed.`,
    );
  }
  const finalActivation = removeFinalActivation(layers);
  const network = layeredNetwork({ layers: layers as never });
  return trainedNetwork({
    network,
    inputShape,
    outputs: outputShape[0],
    weights,
    statistics,
    finalActivation,
  });
}
