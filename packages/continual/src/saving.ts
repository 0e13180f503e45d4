// Version 1 of the learner file. The manual documents its contents under "The model file".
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
  parseOptions,
  reading,
  readScaling,
  readTree,
  writeSafetensors,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import { createLearner, getInternals, type LearnerInternals } from "./core/define";
import { initPosterior, type StateLayout } from "./core/layout";
import type { MultiHeadNetwork } from "./core/multi-head";
import {
  buildMultiHeadNetwork,
  createLikelihood,
  type Head,
  type LearnerState,
  type MemoryBlock,
  type WeightPosterior,
} from "./core/state";
import { finetune, joint, replay } from "./learners/baselines";
import { fromp } from "./learners/fromp";
import { kPrior } from "./learners/k-prior";
import { ewc, laplace } from "./learners/laplace";
import { sFsvi } from "./learners/s-fsvi";
import { sfr } from "./learners/sfr";
import { vcl } from "./learners/vcl";
import { vogn } from "./learners/vogn";

const FACTORIES = [sFsvi, sfr, fromp, kPrior, vcl, vogn, laplace, ewc, replay, finetune, joint];

/** The file format's name for the posterior's tensors. */
const POSTERIOR_ROOT = "belief";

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

const saveOptionsSchema = z.strictObject({ metadata: z.unknown().optional() });

/**
 * Saves a learner as one safetensors file. On the same device, resuming from it gives the same bits
 * as never stopping. The file contains the stored rows: to share only predictions, save the
 * learner's posterior instead.
 */
export function saveLearner(learner: Learner, options?: SaveOptions): Uint8Array {
  const { metadata } = parseOptions("saveLearner", saveOptionsSchema, options);
  const state = getInternals(learner)?.state;
  if (!state)
    throw new OptionError(
      "saveLearner needs a learner that has learned a task. Was learn awaited?",
    );
  const { learned, inputShape, inputs, heads, posterior, memory, diagnostics, key } = state;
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
  const trees = { inputs, heads, [POSTERIOR_ROOT]: posterior, memory, key };
  const tensors = Object.entries(trees).flatMap(([root, tree]) =>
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

type Manifest = z.output<typeof manifestSchema>;
type ReadTensor = ReturnType<typeof checkedTensors>;

function readHead(tensor: ReadTensor, entry: Manifest["heads"][number], index: number): Head {
  const { outputs, ...head } = entry;
  const targets = readScaling(tensor, `heads.${index}.targets`, [outputs]);
  const noiseTemplate = createLikelihood(head).init(T.ones([1, outputs]), targets.scale);
  return { ...head, targets, noise: readTree({ tensor }, `heads.${index}.noise`, noiseTemplate) };
}

function readPosterior(
  tensor: ReadTensor,
  network: MultiHeadNetwork,
  layout: StateLayout,
): WeightPosterior {
  // A template gives the names and shapes of the tensors to read.
  const template = { ...initPosterior(network, layout, T.randomKey(0)) };
  if (layout.hasCoresetPosteriors) {
    const meanField = { mean: template.mean, logVariance: template.mean };
    template.finished = network.architectures.map((_, head) =>
      network.getHeadMeanField(meanField, head),
    );
  }
  return readTree({ tensor }, POSTERIOR_ROOT, template);
}

function readMemory(
  tensor: ReadTensor,
  { memory, inputShape }: Manifest,
  { architectures, dtype }: MultiHeadNetwork,
  layout: StateLayout,
): MemoryBlock[] {
  return memory.map(({ head, taskRows, rows }, i) => {
    if (head >= architectures.length)
      throw new Error(`memory ${i} belongs to a head that is not there`);
    const { outputs } = architectures[head];
    const read = (field: string, shape: T.Shape) => tensor(`memory.${i}.${field}`, shape, dtype);
    return {
      head,
      taskRows,
      x: read("x", [rows, ...inputShape]),
      y: layout.storesTargets ? read("y", [rows, outputs]) : undefined,
      coupling: layout.storesCoupling ? read("coupling", [outputs, rows, rows]) : undefined,
    };
  });
}

function readLearner(json: string, tensor: ReadTensor): LearnerInternals {
  const raw = JSON.parse(json) as { diagnostics: Diagnostics };
  const manifest = manifestSchema.parse(raw);
  const factory = FACTORIES.find(({ definition }) => definition.name === manifest.name);
  if (!factory)
    throw new ModelFileError(`This release has no learner "${manifest.name}". Upgrade fsvi.`);
  const { definition, options } = getInternals(factory(manifest.options)) as LearnerInternals;
  const { learned, inputShape } = manifest;

  const heads = manifest.heads.map((entry, index) => readHead(tensor, entry, index));
  const network = buildMultiHeadNetwork(options.network, inputShape, heads);
  const layout = definition.describeState(options);
  const state: LearnerState = {
    learned,
    inputShape,
    inputs: readScaling(tensor, "inputs", inputShape.slice(-1)),
    heads,
    posterior: readPosterior(tensor, network, layout),
    memory: readMemory(tensor, manifest, network, layout),
    // Parsing would reorder the keys, and saving again must give the same bytes.
    diagnostics: raw.diagnostics,
    key: tensor("key", [2], "int32"),
  };
  return { definition, options, state };
}

/**
 * Opens what {@link saveLearner} wrote. It runs no code from the file.
 *
 * @throws `ModelFileError` if the file is truncated, damaged, foreign or from a later release.
 */
export function loadLearner(bytes: Uint8Array | ArrayBuffer): Learner {
  return reading(bytes, LEARNER_FORMAT, ({ metadata, readTensors }) =>
    createLearner(readLearner(metadata.learner, checkedTensors(readTensors()))),
  );
}
