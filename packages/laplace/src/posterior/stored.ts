// A Laplace posterior in a model file. The curvature is kept as its sums, and decomposed again on loading.
import type { Stored, StoredReader } from "@fsvi/model";
import {
  count,
  namedWeights,
  predictiveSamplesOption,
  readNetwork,
  readStatistics,
  readWeights,
} from "@fsvi/model/internal";
import { type Shape, type Tensor, tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { choiceOptions, designOf } from "../curvature/choices";
import { residualLayout } from "../rgpr/residual";
import { Approximation } from "./approximation";
import { predictiveOption } from "./links";
import type { State } from "./representation";

export const TYPE = "laplace";

const under = (prefix: string, tensors: Readonly<Record<string, Tensor>> = {}) =>
  Object.fromEntries(Object.entries(tensors).map(([name, x]) => [`${prefix}.${name}`, x]));

export function storedState({ approximation, link, residual, logEvidence }: State): Stored {
  const { design, weights, shift, sums, rows, hyperparameters } = approximation.parts;
  const { architecture, options } = design.view;
  const inOrder = Object.fromEntries(
    Object.keys(design.structure.layout(rows)).map((name) => [name, sums[name]]),
  );
  return {
    type: TYPE,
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
    tensors: {
      ...namedWeights("weights", weights),
      ...namedWeights("statistics", architecture.statistics),
      ...under("curvature", inOrder),
      ...under("residual", residual),
      logPrecision: hyperparameters.logPrecision,
      logGain: hyperparameters.logGain,
      ...(shift && { shift }),
      ...(options.places && { places: tensor(options.places, { dtype: "int32" }) }),
      key: link.key,
    },
  };
}

export function readState(reader: StoredReader): State {
  const { architecture: blank, settings } = readNetwork(reader, {
    ...choiceOptions,
    predictive: predictiveOption,
    samples: predictiveSamplesOption,
    rows: count,
    logEvidence: z.number().optional(),
    shifted: z.boolean(),
    residual: z.boolean(),
  });
  const { subset, predictive, samples, rows } = settings;
  const read = (name: string, shape: Shape) => reader.tensor(name, shape, "float64");
  const readAll = (prefix: string, layout: Record<string, Shape>) =>
    Object.fromEntries(
      Object.entries(layout).map(([name, shape]) => [name, read(`${prefix}.${name}`, shape)]),
    );

  const architecture = blank.withStatistics(readStatistics(reader, blank));
  const weights = readWeights(reader, "weights", architecture);
  const places =
    subset.type === "subnetwork"
      ? reader.tensor("places", [subset.size], "int32").toArray<number[]>()
      : undefined;
  const design = designOf(architecture, settings, places);
  if (places && design.view.blocks.length === 0) throw new Error("its subnetwork has no weights");
  return {
    approximation: new Approximation({
      design,
      weights,
      shift: settings.shifted ? read("shift", [design.view.size]) : undefined,
      sums: readAll("curvature", design.structure.layout(rows)),
      rows,
      hyperparameters: {
        logPrecision: read("logPrecision", [design.view.groups]),
        logGain: read("logGain", []),
      },
    }),
    link: { predictive, samples, key: reader.tensor("key", [2], "int32") },
    residual: settings.residual
      ? readAll("residual", residualLayout({ architecture, weights }))
      : undefined,
    logEvidence: settings.logEvidence,
  };
}
