// Turns a rule into the learner that users hold.
import {
  type Data,
  type Learner,
  type LearnOptions,
  type MethodDefinition,
  OptionError,
  type Posterior,
} from "@fsvi/model";
import { checkRequest, contextOf, parseOptions, toInputs } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import { grownMemory, storedRows } from "../memory/blocks";
import { admit } from "./admit";
import type { CommonOptions } from "./options";
import { headPosterior } from "./posterior";
import { blankBelief, grownBelief, type Rule } from "./rule";
import { headsOf, likelihoodOf, type State } from "./state";

/** Makes a learner that has learned nothing, from options that it checks at once. */
export interface LearnerFactory<Options = never> {
  (options?: Options): Learner;
  /** What the learner is, for tools that list learners. */
  readonly definition: Omit<MethodDefinition, "fit" | "format">;
}

type Options = CommonOptions & Record<string, unknown>;

export interface Contents {
  readonly rule: Rule;
  readonly options: Options;
  readonly state?: State;
}

// Registered, so that the ESM and CommonJS builds can save each other's learners.
const CONTENTS = Symbol.for("fsvi.learner");

export const contentsOf = (learner: unknown): Contents | undefined =>
  (learner as { [CONTENTS]?: Contents } | undefined)?.[CONTENTS];

const TASKS = ["regression", "classification"] as const;

const headSchema = z.object({ head: z.string().default("main") });

async function next(
  { rule, options, state }: Contents,
  data: Data,
  learning?: LearnOptions,
): Promise<State> {
  const { head: name } = parseOptions("learn", headSchema, learning);
  const { head: unused, ...fitting } = learning ?? {};
  const { key: seeded, monitor } = contextOf(fitting);
  const { inputShape, inputs, heads: listed, growth, x, y } = admit(state, data, name, options);

  const learned = state?.learned ?? 0;
  const [initKey, key, predictKey] = T.splitKey(T.foldIn(seeded, learned), 3);
  const heads = headsOf(options.network, inputShape, listed);
  const holdings = rule.holds(options);
  const as = <Tree>(dtype: T.FloatType, tree: Tree) =>
    T.treeMap((leaf) => T.cast(leaf, dtype), tree);
  const blank = blankBelief(heads, holdings, initKey);
  const {
    belief,
    memory = [],
    noise,
    diagnostics,
  } = await rule.learn(
    {
      heads,
      head: growth.head,
      rows: as(heads.dtype, { x, y }),
      observers: listed.map((head) => ({
        likelihood: likelihoodOf(head, options.noiseVariance),
        noise: as(heads.dtype, head.noise),
      })),
      pastRows: listed.map(({ rows }) => rows),
      belief: state ? grownBelief(heads, holdings, state.belief, blank, growth) : blank,
      memory: grownMemory(state?.memory ?? [], growth),
      untrained: !state
        ? Object.keys(blank.mean)
        : growth.sources
          ? []
          : [heads.nameOf(growth.head)],
      key,
      monitor,
    },
    options,
  );
  const own = listed[growth.head];
  const taught = { ...own, noise: as("float64", noise), rows: own.rows + x.shape[0] };
  return {
    learned: learned + 1,
    inputShape,
    inputs,
    heads: listed.with(growth.head, taught),
    belief,
    memory,
    diagnostics,
    key: predictKey,
  };
}

function positionOf(names: readonly string[], head?: string): number {
  if (names.length === 0)
    throw new OptionError("This learner has learned nothing yet. Use the one that learn returns.");
  const position = head === undefined && names.length === 1 ? 0 : names.indexOf(head as string);
  if (position >= 0) return position;
  const problem = head === undefined ? "Name a head" : `There is no head ${JSON.stringify(head)}`;
  throw new OptionError(
    `${problem}. There are: ${names.map((name) => JSON.stringify(name)).join(", ")}.`,
  );
}

/** @param forImages - The options to use instead, if the first task is images. */
export function learnerOf(contents: Contents, forImages?: () => Options): Learner {
  const { rule, options, state } = contents;
  const heads = state?.heads.map(({ name }) => name) ?? [];
  const posteriors: Posterior[] = [];
  async function learn(data: Data, learning?: LearnOptions): Promise<Learner> {
    checkRequest(data, rule.name, TASKS);
    const x = toInputs(data.x, "x", state?.inputShape);
    const settled = { ...contents, options: (x.rank > 2 && forImages?.()) || options };
    return learnerOf({ ...settled, state: await next(settled, { ...data, x }, learning) });
  }
  const learner: Learner = {
    name: rule.name,
    options,
    learned: state?.learned ?? 0,
    heads,
    storedRows: storedRows(state?.memory ?? []),
    learn: learn as Learner["learn"],
    posterior(head) {
      const position = positionOf(heads, head);
      return (posteriors[position] ??= headPosterior(
        rule.name,
        state as State,
        position,
        rule.holds(options),
        options,
      ));
    },
  };
  return Object.defineProperty(learner, CONTENTS, { value: contents });
}

export function defineLearner<Schema extends z.ZodObject>(
  typed: Rule<Schema>,
): LearnerFactory<z.input<Schema>> {
  const rule = typed as unknown as Rule;
  const { name, summary, schema, presets } = rule;
  const factory = (given?: z.input<Schema>) => {
    const options = parseOptions(name, schema, given) as Options;
    const chosen = Object.fromEntries(
      Object.entries(options).filter(([key]) => given?.[key] !== undefined),
    );
    return learnerOf(
      { rule, options },
      () => parseOptions(name, schema, { ...presets.images, ...chosen }) as Options,
    );
  };
  return Object.assign(factory, { definition: { name, summary, tasks: TASKS, schema, presets } });
}
