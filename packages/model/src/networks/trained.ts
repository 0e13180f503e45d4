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
import { z } from "zod";
import type { Inputs } from "../data/data";
import { readInputs } from "../data/inputs";
import { OptionError } from "../errors";
import { parseOptions } from "../options/parse";
import { describeComponent } from "../components/component";
import { createChunkedQuery } from "../predictive/chunks";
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

/** Whether a network comes with its weights. */
export const isTrained = (network: unknown): network is TrainedNetwork =>
  "weights" in Object(network) && "architecture" in Object(network);

/** What {@link trainedNetwork} is made of. Numbers may be tensors or nested arrays. */
export interface TrainedParts {
  /** Its layers. */
  network: Network;
  /** Of one example: columns, or height × width × channels. */
  inputShape: Shape;
  /** How many outputs it has. */
  outputs: number;
  /** The weight and bias of each layer, by its name. */
  weights: Readonly<Record<string, Readonly<Record<"weight" | "bias", Tensor | TensorValues>>>>;
  /** By layer name, for each batch normalisation. Defaults to none. */
  statistics?: Readonly<
    Record<string, Readonly<Record<"mean" | "variance", Tensor | TensorValues>>>
  >;
  /** What turns its outputs into probabilities. Defaults to none. */
  finalActivation?: FinalActivation;
}

// Other keys pass, so that an architecture may be spread in for its sizes.
export const partsSchema = z.object({
  network: z.custom<Network>((value) => Object(value).kind === "network", "expected a network"),
  inputShape: z.array(z.int().positive()),
  outputs: z.int().positive(),
  weights: z.unknown(),
  statistics: z.unknown().optional(),
  finalActivation: z.enum(["softmax", "sigmoid"]).optional(),
});

/** One layer's tensors from those that the user gave, checked against their shapes. */
function readLayerTensors<Part extends string>(
  given: Readonly<Record<string, Readonly<Record<Part, Tensor | TensorValues>>>> | undefined,
  layer: string,
  shapes: Record<Part, Shape>,
  dtype: DType,
): Record<Part, Tensor> {
  const entries = Object.entries<Shape>(shapes).map(([part, shape]) => {
    const subject = `The ${part} of the layer "${layer}"`;
    const values = given?.[layer]?.[part as Part];
    if (values === undefined) throw new OptionError(`${subject} is missing.`);
    const x = tensor(values, { dtype });
    if (`${x.shape}` !== `${shape}`)
      throw new OptionError(`${subject} has the shape [${x.shape}], not [${shape}].`);
    if (!x.data().every(Number.isFinite)) throw new OptionError(`${subject} is not finite.`);
    return [part, x];
  });
  return Object.fromEntries(entries) as Record<Part, Tensor>;
}

const toArrays = (tree: object) => treeMap((x) => x.toArray() as never, tree);

/** Gives a network weights that were trained elsewhere. For a TensorFlow.js model, use {@link fromTfjs}. */
export function trainedNetwork(parts: TrainedParts): TrainedNetwork {
  parseOptions("trainedNetwork", partsSchema, parts);
  const { network, inputShape, outputs, finalActivation } = parts;
  const blank = network.build(inputShape, outputs);
  const { dtype } = blank;
  const weights: Weights = Object.fromEntries(
    blank.layers.map((layer) => {
      const shapes = { weight: layer.weightShape, bias: biasShape(layer) };
      return [layer.name, readLayerTensors(parts.weights, layer.name, shapes, dtype)];
    }),
  );
  const statistics = Object.fromEntries(
    Object.entries(blank.statistics).map(([name, { mean }]) => {
      const shapes = { mean: mean.shape, variance: mean.shape };
      return [name, readLayerTensors(parts.statistics, name, shapes, dtype)];
    }),
  );
  const architecture = { ...blank.withStatistics(statistics), init: () => weights };
  const activate = finalActivation ? { softmax, sigmoid }[finalActivation] : (f: Tensor) => f;
  const computeOutputs = jit((rows: Tensor) => activate(architecture.apply(weights, rows)));

  return {
    ...describeComponent("network", "trained", {
      network,
      inputShape,
      outputs,
      finalActivation,
      weights: { toJSON: () => toArrays(weights) },
      statistics: { toJSON: () => toArrays(statistics) },
    }),
    architecture,
    weights,
    finalActivation,
    build(shape, wanted) {
      if (`${shape}` === `${inputShape}` && wanted === outputs) return architecture;
      throw new OptionError(
        `The trained network maps [${inputShape}] to ${outputs} outputs, but the data and likelihood need [${shape}] to ${wanted}.`,
      );
    },
    predict(x) {
      const inputs = readInputs(x, "x", inputShape);
      const query = createChunkedQuery(inputs, (rows) => ({
        part: computeOutputs(rows),
        elements: Infinity,
      }));
      return query((part) => part);
    },
  };
}
