// The function-space terms of a K-prior as one table, so that a batch of its rows estimates their sum.
import type { ObservationModel } from "@fsvi/laplace/internal";
import {
  type Inputs,
  type Labels,
  logLikelihood,
  type Rows,
  type TrainedNetwork,
} from "@fsvi/model";
import { encodeLabels, readInputs, readMatrix } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { applyInverseLink, countTargetColumns } from "../objectives/targets";
import type { AdaptSettings } from "./options";

export interface LossTable {
  readonly x: Tensor;
  /** For each row: its soft targets, its true targets, and the weight of the loss on each. */
  readonly y: Tensor;
  /** The loss of each row, given its outputs and its part of `y`. */
  computeLosses(outputs: Tensor, y: Tensor): Tensor;
}

/** Rows of the table. Their soft targets are the old network's predictions. */
interface Section {
  readonly x: Inputs;
  /** One for all rows, or one for each. */
  readonly softWeight: Tensor | number;
  readonly trueTargets?: Rows | Labels;
  readonly trueWeight?: number;
}

function listSections(inputs: Tensor, memoryRows: number[], settings: AdaptSettings): Section[] {
  const { add, remove, distillation, functionWeight, weighting } = settings;
  const sections: Section[] = [];
  if (distillation) {
    const { y, weight, temperature } = distillation;
    const isInMemory = T.scatterAdd(T.ones([memoryRows.length]), memoryRows, inputs.shape[0]);
    const softWeight = T.mul(isInMemory, functionWeight * (1 - weight) * temperature ** 2);
    sections.push({ x: inputs, softWeight, trueTargets: y, trueWeight: weight });
  } else {
    // A weighting supplies the memory's gradient itself.
    const softWeight = weighting === "none" ? functionWeight : 0;
    sections.push({ x: T.gather(inputs, memoryRows), softWeight });
  }
  if (add) sections.push({ x: add.x, softWeight: 0, trueTargets: add.y, trueWeight: 1 });
  // A negated loss alone would be concave. So a removed row is in the memory too, and its two terms
  // sum to one that is linear in the outputs.
  if (remove) sections.push({ x: remove.x, softWeight: 1, trueTargets: remove.y, trueWeight: -1 });
  return sections;
}

/** @param memoryRows - The indices of the `inputs` that form the memory. */
export function buildLossTable(
  { architecture, weights }: TrainedNetwork,
  { likelihood, likelihoodParams }: ObservationModel,
  inputs: Tensor,
  memoryRows: number[],
  settings: AdaptSettings,
): LossTable {
  const temperature = settings.distillation?.temperature ?? 1;
  const columns = countTargetColumns(likelihood, architecture.outputs);

  function encodeTargets(y: Rows | Labels, rows: number): Tensor {
    if (likelihood.task === "regression") return readMatrix(y as Rows, "y", { rows, columns });
    const classes = Array.from({ length: columns }, (_, i) => i);
    return encodeLabels({ y: y as Labels, classes }, rows).y;
  }

  function encodeSection({ x: sectionInputs, softWeight, trueTargets, trueWeight = 0 }: Section) {
    const x = readInputs(sectionInputs, "x", architecture.inputShape);
    const rows = x.shape[0];
    const oldOutputs = T.div(architecture.apply(weights, x), temperature);
    const softY = T.cast(applyInverseLink(likelihood, oldOutputs), "float64");
    const trueY = trueTargets ? encodeTargets(trueTargets, rows) : softY;
    const toColumn = (value: Tensor | number) => T.expandDims(T.add(T.zeros([rows]), value), 1);
    return { x, y: T.concat([softY, trueY, toColumn(softWeight), toColumn(trueWeight)], 1) };
  }

  function computeLosses(outputs: Tensor, y: Tensor): Tensor {
    const softY = T.slice(y, 0, columns, 1);
    const trueY = T.slice(y, columns, 2 * columns, 1);
    const [softWeight, trueWeight] = T.unstack(T.slice(y, 2 * columns, 2 * columns + 2, 1), 1);
    const softOutputs = T.div(outputs, temperature);
    const softTerm = T.mul(
      logLikelihood(likelihood, likelihoodParams, softOutputs, softY),
      softWeight,
    );
    const trueTerm = T.mul(logLikelihood(likelihood, likelihoodParams, outputs, trueY), trueWeight);
    return T.neg(T.add(softTerm, trueTerm));
  }

  const sections = listSections(inputs, memoryRows, settings).map(encodeSection);
  return {
    x: T.cast(T.concat(sections.map(({ x }) => x)), architecture.dtype),
    y: T.cast(T.concat(sections.map(({ y }) => y)), architecture.dtype),
    computeLosses,
  };
}
