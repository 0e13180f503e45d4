// Version 1 of the learner file. The manual documents its contents under "The model file".
import {
  type Diagnostics,
  type Learner,
  type LoadOptions,
  ModelFileError,
  OptionError,
  type ProvidedPart,
  type SaveOptions,
} from "@fsvi/model";
import {
  defineTensorFile,
  nameTensors,
  parseOptions,
  readTree,
  type TensorReader,
} from "@fsvi/model/authoring";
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

const learnerFile = defineTensorFile({ format: "fsvi-learner", version: 1, noun: "learner" });

const FACTORIES = [sFsvi, sfr, fromp, kPrior, vcl, vogn, laplace, ewc, replay, finetune, joint];

/** The file format's name for the posterior's tensors. */
const POSTERIOR_ROOT = "belief";

const manifestSchema = z.object({
  name: z.string(),
  options: z.record(z.string(), z.unknown()),
  learned: z.int().positive(),
  inputShape: z.union([
    z.tuple([z.int().positive()]),
    z.tuple([z.int().positive(), z.int().positive(), z.int().positive()]),
  ]),
  heads: z
    .array(
      z
        .object({
          name: z.string(),
          outputs: z.int().positive(),
          classes: z.array(z.union([z.string(), z.number(), z.boolean()])).optional(),
          rows: z.int().positive(),
        })
        .refine(
          ({ outputs, classes }) => (classes?.length ?? outputs) === outputs,
          "its classes do not fit its outputs",
        ),
    )
    .min(1),
  memory: z.array(
    z.object({ head: z.int().min(0), taskRows: z.int().positive(), rows: z.int().positive() }),
  ),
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
  const storedHeads = heads.map(({ targets, likelihoodParams }) => ({
    targets,
    noise: likelihoodParams,
  }));
  const trees = { inputs, heads: storedHeads, [POSTERIOR_ROOT]: posterior, memory, key };
  const tensors = Object.entries(trees).flatMap(([root, tree]) =>
    Object.entries(nameTensors(root, tree)),
  );
  const strings: Record<string, string> = { learner: JSON.stringify(manifest) };
  if (metadata !== undefined) strings.user = JSON.stringify(metadata);
  return learnerFile.write(
    strings,
    tensors.sort(([a], [b]) => (a < b ? -1 : 1)),
  );
}

type Manifest = z.output<typeof manifestSchema>;

function readHead(file: TensorReader, entry: Manifest["heads"][number], index: number): Head {
  const { outputs, ...head } = entry;
  const targets = file.scaling(`heads.${index}.targets`, [outputs]);
  const template = createLikelihood(head).init(T.ones([1, outputs]), targets.scale);
  return { ...head, targets, likelihoodParams: readTree(file, `heads.${index}.noise`, template) };
}

function readPosterior(
  file: TensorReader,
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
  return readTree(file, POSTERIOR_ROOT, template);
}

function readMemory(
  file: TensorReader,
  { memory, inputShape }: Manifest,
  { architectures, dtype }: MultiHeadNetwork,
  layout: StateLayout,
): MemoryBlock[] {
  return memory.map(({ head, taskRows, rows }, i) => {
    if (head >= architectures.length)
      throw new Error(`memory ${i} belongs to a head that is not there`);
    const { outputs } = architectures[head];
    const read = (field: string, shape: T.Shape) =>
      file.tensor(`memory.${i}.${field}`, shape, dtype);
    return {
      head,
      taskRows,
      x: read("x", [rows, ...inputShape]),
      y: layout.storesTargets ? read("y", [rows, outputs]) : undefined,
      coupling: layout.storesCoupling ? read("coupling", [outputs, rows, rows]) : undefined,
    };
  });
}

function readLearner(json: string, file: TensorReader): LearnerInternals {
  const raw = JSON.parse(json) as { diagnostics: Diagnostics };
  const manifest = manifestSchema.parse(raw);
  const factory = FACTORIES.find(({ definition }) => definition.name === manifest.name);
  if (!factory)
    throw new ModelFileError(`This release has no learner "${manifest.name}". Upgrade fsvi.`);
  const { definition, options } = getInternals(factory(manifest.options)) as LearnerInternals;
  const { learned, inputShape } = manifest;

  const heads = manifest.heads.map((entry, index) => readHead(file, entry, index));
  const network = buildMultiHeadNetwork(options.network, inputShape, heads);
  const layout = definition.describeState(options);
  const state: LearnerState = {
    learned,
    inputShape,
    inputs: file.scaling("inputs", inputShape.slice(-1)),
    heads,
    posterior: readPosterior(file, network, layout),
    memory: readMemory(file, manifest, network, layout),
    // Parsing would reorder the keys, and saving again must give the same bytes.
    diagnostics: raw.diagnostics,
    key: file.tensor("key", [2], "int32"),
  };
  return { definition, options, state };
}

const loadOptionsSchema = z.strictObject({ parts: z.array(z.custom<ProvidedPart>()).optional() });

/**
 * Opens what {@link saveLearner} wrote. It runs no code from the file.
 *
 * @throws `ModelFileError` if the file is truncated, damaged, foreign or from a later release, or
 * needs a part that was not passed.
 */
export function loadLearner(
  bytes: Uint8Array | ArrayBuffer,
  options?: Pick<LoadOptions, "parts">,
): Learner {
  const { parts } = parseOptions("loadLearner", loadOptionsSchema, options);
  return learnerFile.read(
    bytes,
    (metadata, file) => createLearner(readLearner(metadata.learner, file)),
    parts,
  );
}
