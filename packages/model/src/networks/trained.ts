import {
  type DType,
  jit,
  type Shape,
  sigmoid,
  softmax,
  type Tensor,
  tensor,
  type TensorValues,
  treeMap,
} from "@fsvi/tensor-core";
import { type Inputs, toInputs } from "../data/inputs";
import { OptionError } from "../errors";
import { component } from "../options/component";
import { inChunks } from "../predictive/chunks";
import { type Architecture, biasShape, type Network, type Weights } from "./network";

/** A function that was split off the end of a network, since the likelihood applies it. */
export type FinalActivation = "softmax" | "sigmoid";

/**
 * A network with weights, from which any method starts in place of random ones. Methods then leave
 * the data unscaled by default, so pass it as the network was trained to take it.
 */
export interface TrainedNetwork extends Network {
  /** With its sizes and statistics. Its outputs are those before the final activation. */
  readonly architecture: Architecture;
  /** As trained. */
  readonly weights: Weights;
  /** What it ended in, if that was split off. */
  readonly finalActivation?: FinalActivation;
  /** The outputs for each example, with the final activation. */
  predict(x: Inputs): number[][];
}

export const isTrained = (network: unknown): network is TrainedNetwork =>
  "weights" in Object(network) && "architecture" in Object(network);

/** What {@link trainedNetwork} is made of. Numbers may be tensors or nested arrays. */
export interface TrainedParts {
  /** Its layers. */
  network: Network;
  /** Of one example: columns, or height × width × channels. */
  inputShape: Shape;
  /** How many it has. */
  outputs: number;
  /** By layer name. */
  weights: Readonly<Record<string, Readonly<Record<"weight" | "bias", Tensor | TensorValues>>>>;
  /** By layer name, for each batch normalisation. */
  statistics?: Readonly<
    Record<string, Readonly<Record<"mean" | "variance", Tensor | TensorValues>>>
  >;
  /** What turns its outputs into probabilities. */
  finalActivation?: FinalActivation;
}

function checked(
  group: unknown,
  layer: string,
  shapes: Record<string, Shape>,
  dtype: DType,
): [string, never] {
  const entries = Object.entries(shapes).map(([part, shape]) => {
    const given = (group as Record<string, Record<string, TensorValues>> | undefined)?.[layer]?.[
      part
    ];
    const x = given === undefined ? undefined : tensor(given, { dtype });
    const problem = !x
      ? "is missing"
      : `${x.shape}` !== `${shape}`
        ? `has the shape [${x.shape}], not [${shape}]`
        : x.data().every(Number.isFinite)
          ? ""
          : "is not finite";
    if (problem) throw new OptionError(`The ${part} of the layer "${layer}" ${problem}.`);
    return [part, x];
  });
  return [layer, Object.fromEntries(entries) as never];
}

/** Gives a network weights that were trained elsewhere. For a TensorFlow.js model, use {@link fromTfjs}. */
export function trainedNetwork(parts: TrainedParts): TrainedNetwork {
  const { network, inputShape, outputs, finalActivation } = parts;
  const blank = network.build(inputShape, outputs);
  const { dtype } = blank;
  const weights: Weights = Object.fromEntries(
    blank.layers.map((layer) =>
      checked(
        parts.weights,
        layer.name,
        { weight: layer.weightShape, bias: biasShape(layer) },
        dtype,
      ),
    ),
  );
  const statistics = Object.fromEntries(
    Object.entries(blank.statistics).map(([name, { mean }]) =>
      checked(parts.statistics, name, { mean: mean.shape, variance: mean.shape }, dtype),
    ),
  );
  const architecture = { ...blank.withStatistics(statistics), init: () => weights };
  const finish = finalActivation ? { softmax, sigmoid }[finalActivation] : (f: Tensor) => f;
  const outputsAt = jit((rows: Tensor) => finish(architecture.apply(weights, rows)));

  return {
    kind: "network",
    architecture,
    weights,
    finalActivation,
    toJSON() {
      const numbers = treeMap((x) => x.toArray() as never, { weights, statistics });
      return component("network", "trained", {
        network,
        inputShape,
        outputs,
        finalActivation,
        ...numbers,
      }).toJSON();
    },
    build(shape, wanted) {
      if (`${shape}` === `${inputShape}` && wanted === outputs) return architecture;
      throw new OptionError(
        `The trained network maps [${inputShape}] to ${outputs} outputs, but the data and likelihood need [${shape}] to ${wanted}.`,
      );
    },
    predict: (x) =>
      inChunks(toInputs(x, "x", inputShape), (rows) => ({
        part: outputsAt(rows),
        elements: Infinity,
      }))((part) => part),
  };
}
