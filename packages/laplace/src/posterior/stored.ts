// A Laplace posterior in a model file. The curvature is kept as its sums, and decomposed again on loading.
import type { Stored, StoredReader } from "@fsvi/model";
import { commonOptions, nameTensors, readNetwork } from "@fsvi/model/authoring";
import { type Shape, type Tensor, tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { createDesign } from "../curvature/design";
import { choiceOptions } from "../curvature/options";
import { Approximation } from "./approximation";
import { predictiveOption } from "./links";
import { residualLayout } from "./residual";
import type { LaplaceState } from "./state";

export const FORMAT_TYPE = "laplace";

function prefixNames(prefix: string, tensors: Readonly<Record<string, Tensor>> = {}) {
  const entries = Object.entries(tensors).map(([name, value]) => [`${prefix}.${name}`, value]);
  return Object.fromEntries(entries) as Record<string, Tensor>;
}

export function storeState({ approximation, link, residual, logEvidence }: LaplaceState): Stored {
  const { design, weights, shift, sums, rows, hyperparameters } = approximation.parts;
  const { architecture, options } = design.view;
  const sumNames = Object.keys(design.structure.layout(rows));
  const orderedSums = Object.fromEntries(sumNames.map((name) => [name, sums[name]]));

  const tensors: Record<string, Tensor> = {
    ...nameTensors("weights", weights),
    ...nameTensors("statistics", architecture.statistics),
    ...prefixNames("curvature", orderedSums),
    ...prefixNames("residual", residual),
    logPrecision: hyperparameters.logPrecision,
    logGain: hyperparameters.logGain,
  };
  if (shift) tensors.shift = shift;
  if (options.indices) tensors.places = tensor(options.indices, { dtype: "int32" });
  tensors.key = link.key;

  return {
    type: FORMAT_TYPE,
    config: {
      network: architecture.network.toJSON(),
      ...design.choices,
      predictive: link.predictive,
      samples: link.samples,
      rows,
      logEvidence,
      shifted: shift !== undefined,
      residual: residual !== undefined,
    },
    tensors,
  };
}

export function readState(reader: StoredReader): LaplaceState {
  const { architecture, settings, readWeights } = readNetwork(reader, {
    ...choiceOptions,
    predictive: predictiveOption,
    samples: commonOptions.predictiveSamples,
    rows: z.int().positive(),
    logEvidence: z.number().optional(),
    shifted: z.boolean(),
    residual: z.boolean(),
  });
  const { subset, predictive, samples, rows } = settings;
  const readTensor = (name: string, shape: Shape) => reader.tensor(name, shape, "float64");
  const readGroup = (prefix: string, layout: Record<string, Shape>) =>
    Object.fromEntries(
      Object.entries(layout).map(([name, shape]) => [name, readTensor(`${prefix}.${name}`, shape)]),
    );

  const weights = readWeights("weights");
  const indices =
    subset.type === "subnetwork"
      ? reader.tensor("places", [subset.size], "int32").toArray<number[]>()
      : undefined;
  const design = createDesign(architecture, settings, indices);
  if (indices && design.view.blocks.length === 0) throw new Error("its subnetwork has no weights");
  return {
    approximation: new Approximation({
      design,
      weights,
      shift: settings.shifted ? readTensor("shift", [design.view.size]) : undefined,
      sums: readGroup("curvature", design.structure.layout(rows)),
      rows,
      hyperparameters: {
        logPrecision: readTensor("logPrecision", [design.view.groups]),
        logGain: readTensor("logGain", []),
      },
    }),
    link: { predictive, samples, key: reader.tensor("key", [2], "int32") },
    residual: settings.residual
      ? readGroup("residual", residualLayout({ architecture, weights }))
      : undefined,
    logEvidence: settings.logEvidence,
  };
}
