// Turns the definition of a learner into the immutable object that users hold.
import {
  type Data,
  type Learner,
  type LearnOptions,
  type MethodDefinition,
  OptionError,
  type Posterior,
  type Presets,
} from "@fsvi/model";
import { checkData, parseOptions, readInputs, startFit } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import { countStoredRows, growMemory } from "../memory/blocks";
import { buildHeadPosterior } from "./head-posterior";
import { growPosterior, initPosterior, type StateLayout } from "./layout";
import type { Growth, MultiHeadNetwork } from "./multi-head";
import type { CommonOptions } from "./options";
import { prepareTask } from "./prepare-task";
import { buildMultiHeadNetwork, createLikelihood, type LearnerState } from "./state";
import type { TaskContext, TaskResult } from "./task-context";

/** What one continual learning method has to supply. */
export interface LearnerDefinition<Schema extends z.ZodObject = z.ZodObject> {
  readonly name: string;
  readonly summary: string;
  readonly schema: Schema;
  readonly presets: Presets<z.input<Schema>>;
  describeState(options: z.output<Schema>): StateLayout;
  learn(task: TaskContext, options: z.output<Schema>): Promise<TaskResult>;
}

/** Makes a learner that has learned nothing, from options that it checks at once. */
export interface LearnerFactory<Options = never> {
  (options?: Options): Learner;
  /** What the learner is, for tools that list learners. */
  readonly definition: Omit<MethodDefinition, "fit" | "format">;
}

type Options = CommonOptions & Record<string, unknown>;

export interface LearnerInternals {
  readonly definition: LearnerDefinition;
  readonly options: Options;
  /** Absent before the first task. */
  readonly state?: LearnerState;
}

// A registered symbol, so that the ESM and CommonJS builds can save each other's learners.
const INTERNALS = Symbol.for("fsvi.learner");

export const getInternals = (learner: unknown): LearnerInternals | undefined =>
  (learner as { [INTERNALS]?: LearnerInternals } | undefined)?.[INTERNALS];

const TASKS = ["regression", "classification"] as const;

/** The other options of `learn` are those of `fit`, which `startFit` checks. */
const headSchema = z.object({ head: z.string().default("main") });

const castTree = <Tree>(tree: Tree, dtype: T.FloatType) =>
  T.treeMap((leaf) => T.cast(leaf, dtype), tree);

/** After the first task, only the last layer of a new head is untrained. */
function listUntrainedLayers(network: MultiHeadNetwork, { head, sources }: Growth): string[] {
  return sources ? [] : [network.headLayerName(head)];
}

/** The state after one more task. */
async function learnTask(
  { definition, options, state }: LearnerInternals,
  data: Data,
  learnOptions?: LearnOptions,
): Promise<LearnerState> {
  const { head: headName } = parseOptions("learn", headSchema, learnOptions);
  const { head: unused, ...fitOptions } = learnOptions ?? {};
  const { key: seedKey, monitor } = startFit(fitOptions);
  const { inputShape, inputs, heads, growth, x, y } = prepareTask(state, data, headName, options);

  const learned = state?.learned ?? 0;
  const [initKey, taskKey, predictKey] = T.splitKey(T.foldIn(seedKey, learned), 3);
  const network = buildMultiHeadNetwork(options.network, inputShape, heads);
  const layout = definition.describeState(options);
  const initial = initPosterior(network, layout, initKey);
  const task: TaskContext = {
    network,
    head: growth.head,
    data: castTree({ x, y }, network.dtype),
    likelihoods: heads.map((head) => ({
      likelihood: createLikelihood(head, options.noiseVariance),
      likelihoodParams: castTree(head.likelihoodParams, network.dtype),
    })),
    pastRows: heads.map(({ rows }) => rows),
    posterior: state ? growPosterior(network, layout, state.posterior, initial, growth) : initial,
    memory: growMemory(state?.memory ?? [], growth),
    untrainedLayers: state ? listUntrainedLayers(network, growth) : Object.keys(initial.mean),
    key: taskKey,
    monitor,
  };
  const {
    posterior,
    memory = [],
    likelihoodParams,
    diagnostics,
  } = await definition.learn(task, options);

  const head = heads[growth.head];
  const trainedHead = {
    ...head,
    likelihoodParams: castTree(likelihoodParams, "float64"),
    rows: head.rows + x.shape[0],
  };
  return {
    learned: learned + 1,
    inputShape,
    inputs,
    heads: heads.with(growth.head, trainedHead),
    posterior,
    memory,
    diagnostics,
    key: predictKey,
  };
}

/** The index of the named head. The name may be left out if there is only one. */
function findHead(names: readonly string[], name?: string): number {
  if (names.length === 0)
    throw new OptionError("This learner has learned nothing yet. Use the one that learn returns.");
  const choices = names.map((choice) => JSON.stringify(choice)).join(", ");
  if (name === undefined) {
    if (names.length === 1) return 0;
    throw new OptionError(`Name a head. There are: ${choices}.`);
  }
  if (!names.includes(name))
    throw new OptionError(`There is no head ${JSON.stringify(name)}. There are: ${choices}.`);
  return names.indexOf(name);
}

/** @param getImageOptions - Gives the options to use instead, if the first task is images. */
export function createLearner(
  internals: LearnerInternals,
  getImageOptions?: () => Options,
): Learner {
  const { definition, options, state } = internals;
  const headNames = state?.heads.map(({ name }) => name) ?? [];
  const cachedPosteriors: Posterior[] = [];

  async function learn(data: Data, learnOptions?: LearnOptions): Promise<Learner> {
    checkData(definition.name, data);
    const x = readInputs(data.x, "x", state?.inputShape);
    const isImages = x.rank > 2;
    const taskOptions = isImages && getImageOptions ? getImageOptions() : options;
    const current = { ...internals, options: taskOptions };
    const nextState = await learnTask(current, { ...data, x }, learnOptions);
    return createLearner({ ...current, state: nextState });
  }

  function posterior(headName?: string): Posterior {
    const head = findHead(headNames, headName);
    cachedPosteriors[head] ??= buildHeadPosterior(
      definition.name,
      state as LearnerState,
      head,
      definition.describeState(options),
      options,
    );
    return cachedPosteriors[head];
  }

  const learner: Learner = {
    name: definition.name,
    options,
    learned: state?.learned ?? 0,
    heads: headNames,
    storedRows: countStoredRows(state?.memory ?? []),
    learn: learn as Learner["learn"],
    posterior,
  };
  return Object.defineProperty(learner, INTERNALS, { value: internals });
}

export function defineLearner<Schema extends z.ZodObject>(
  typedDefinition: LearnerDefinition<Schema>,
): LearnerFactory<z.input<Schema>> {
  const definition = typedDefinition as unknown as LearnerDefinition;
  const { name, summary, schema, presets } = definition;
  const factory = (given?: z.input<Schema>) => {
    const options = parseOptions(name, schema, given) as Options;
    const explicit = { ...given };
    const getImageOptions = () => parseOptions(name, schema, explicit, presets.images) as Options;
    return createLearner({ definition, options }, getImageOptions);
  };
  return Object.assign(factory, { definition: { name, summary, tasks: TASKS, schema, presets } });
}
