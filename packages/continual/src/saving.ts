// Version 1 of the learner file. What it holds is documented in the manual, under "The model file".
import {
  type Diagnostics,
  type Learner,
  ModelFileError,
  OptionError,
  type SaveOptions,
} from "@fsvi/model";
import {
  checkedTensors,
  count,
  LEARNER_FORMAT,
  namedTensors,
  reading,
  readScaling,
  readTree,
  writeSafetensors,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import { type Contents, contentsOf, learnerOf } from "./core/define";
import { blankBelief } from "./core/rule";
import { headsOf, likelihoodOf, type State, widthOf } from "./core/state";
import { finetune, joint, replay } from "./learners/baselines";
import { fromp } from "./learners/fromp";
import { kPrior } from "./learners/k-prior";
import { ewc, laplace } from "./learners/laplace";
import { sFsvi } from "./learners/s-fsvi";
import { sfr } from "./learners/sfr";
import { vcl } from "./learners/vcl";
import { vogn } from "./learners/vogn";

const manifestSchema = z.object({
  name: z.string(),
  options: z.record(z.string(), z.unknown()),
  learned: count,
  inputShape: z.union([z.tuple([count]), z.tuple([count, count, count])]),
  heads: z
    .array(
      z
        .object({
          name: z.string(),
          outputs: count,
          classes: z.array(z.union([z.string(), z.number(), z.boolean()])).optional(),
          rows: count,
        })
        .refine(
          ({ outputs, classes }) => (classes?.length ?? outputs) === outputs,
          "its classes do not fit its outputs",
        ),
    )
    .min(1),
  memory: z.array(z.object({ head: z.int().min(0), taskRows: count, rows: count })),
  diagnostics: z.looseObject({
    steps: z.int(),
    lossTrace: z.array(z.number()),
    warnings: z.array(z.string()),
  }),
});

/**
 * A learner as one safetensors file. Going on from it gives the same bits as never stopping, on the same device.
 * It holds the remembered rows. To hand out predictions alone, save its posterior.
 */
export function saveLearner(learner: Learner, { metadata }: SaveOptions = {}): Uint8Array {
  const { state } = contentsOf(learner) ?? {};
  if (!state)
    throw new OptionError(
      "saveLearner needs a learner that has learned a task. Was learn awaited?",
    );
  const { learned, inputShape, inputs, heads, belief, memory, diagnostics, key } = state;
  const manifest = {
    name: learner.name,
    options: learner.options,
    learned,
    inputShape,
    heads: heads.map(({ name, targets, classes, rows }) => ({
      name,
      outputs: targets.scale.size,
      classes,
      rows,
    })),
    memory: memory.map(({ head, taskRows, x }) => ({ head, taskRows, rows: x.shape[0] })),
    diagnostics,
  };
  const tensors = Object.entries({ inputs, heads, belief, memory, key }).flatMap(([root, tree]) =>
    Object.entries(namedTensors(root, tree)),
  );
  return writeSafetensors({
    metadata: {
      format: LEARNER_FORMAT,
      version: "1",
      learner: JSON.stringify(manifest),
      ...(metadata !== undefined && { user: JSON.stringify(metadata) }),
    },
    tensors: new Map(tensors.sort(([a], [b]) => (a < b ? -1 : 1))),
  });
}

function restore(json: string, tensor: ReturnType<typeof checkedTensors>): Contents {
  const raw = JSON.parse(json) as { diagnostics: Diagnostics };
  const manifest = manifestSchema.parse(raw);
  const factory = [
    sFsvi,
    sfr,
    fromp,
    kPrior,
    vcl,
    vogn,
    laplace,
    ewc,
    replay,
    finetune,
    joint,
  ].find(({ definition }) => definition.name === manifest.name);
  if (!factory)
    throw new ModelFileError(`This release has no learner "${manifest.name}". Upgrade fsvi.`);
  const { rule, options } = contentsOf(factory(manifest.options)) as Contents;
  const { learned, inputShape } = manifest;

  const listed = manifest.heads.map(({ outputs, ...head }, i) => {
    const targets = readScaling(tensor, `heads.${i}.targets`, [outputs]);
    const noise = likelihoodOf(head).init(T.ones([1, outputs]), targets.scale);
    return { ...head, targets, noise: readTree({ tensor }, `heads.${i}.noise`, noise) };
  });
  const heads = headsOf(options.network, inputShape, listed);
  const holdings = rule.holds(options);
  const blank = blankBelief(heads, holdings, T.randomKey(0));
  const finished =
    holdings.finished &&
    listed.map((_, i) => heads.fieldOf({ mean: blank.mean, logVariance: blank.mean }, i));
  const state: State = {
    learned,
    inputShape,
    inputs: readScaling(tensor, "inputs", inputShape.slice(-1)),
    heads: listed,
    belief: readTree({ tensor }, "belief", { ...blank, ...(finished && { finished }) }),
    memory: manifest.memory.map(({ head, taskRows, rows }, i) => {
      if (head >= listed.length) throw new Error(`memory ${i} is of a head that is not there`);
      const read = (part: string, shape: T.Shape) =>
        tensor(`memory.${i}.${part}`, shape, heads.dtype);
      const width = widthOf(listed[head]);
      return {
        head,
        taskRows,
        x: read("x", [rows, ...inputShape]),
        ...(holdings.y && { y: read("y", [rows, width]) }),
        ...(holdings.coupling && { coupling: read("coupling", [width, rows, rows]) }),
      };
    }),
    diagnostics: raw.diagnostics,
    key: tensor("key", [2], "int32"),
  };
  return { rule, options, state };
}

/**
 * Opens what {@link saveLearner} wrote. It runs no code from the file.
 *
 * @throws `ModelFileError` if the file is truncated, damaged, foreign or from a later release.
 */
export function loadLearner(bytes: Uint8Array | ArrayBuffer): Learner {
  return reading(bytes, LEARNER_FORMAT, ({ metadata, readTensors }) =>
    learnerOf(restore(metadata.learner, checkedTensors(readTensors()))),
  );
}
