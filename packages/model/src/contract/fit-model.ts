// The steps around a method's own fit: the warp and the problem before it, and the safeguards after.
import { foldIn, type Tensor } from "@fsvi/tensor-core";
import type { z } from "zod";
import type { Data } from "../data/data";
import { encodeGroups } from "../data/groups";
import { OptionError } from "../errors";
import type { Problem } from "../likelihoods/likelihood";
import { isTrained } from "../networks/trained";
import { omitCheckpoints, omitSmallSplit, readChoices } from "../safeguards/choices";
import type { FoldFitter } from "../safeguards/cross-validate";
import { fitWithSafeguards } from "../safeguards/fit";
import { warpData } from "../support/warp-data";
import type { FitContext } from "../training/context";
import { renamePhase } from "../training/monitor";
import type { Fitted, ModelParts } from "./model-parts";
import { extendProblem, prepareProblem } from "./problem";

type Options = Record<string, unknown>;

/** What these steps need of a method's definition. */
interface Definition {
  readonly name: string;
  readonly schema: z.ZodObject;
  readonly isCalibrated?: boolean;
  fit(problem: Problem, options: Options, context: FitContext): Promise<Fitted>;
}

async function solveProblem(
  definition: Definition,
  problem: Problem,
  options: Options,
  context: FitContext,
): Promise<ModelParts> {
  const { inputShape, inputs, targets, meanFunction, classes, likelihood } = problem;
  const units = { inputShape, inputs, targets, meanFunction, classes };
  const fitted = await definition.fit(problem, options, context);
  return { method: definition.name, units, likelihood, ...fitted };
}

export async function fitModel(
  definition: Definition,
  data: Data & { x: Tensor },
  { options, safeguards }: { options: Options; safeguards?: boolean },
  context: FitContext,
): Promise<ModelParts> {
  const choices = readChoices(options, definition.schema.safeParse({}).data);
  const startsTrained = isTrained(options.network);
  const keepsUnits =
    choices.hasPrior || choices.hasNoise || startsTrained || options.standardize === false;
  const warped =
    data.task === "classification"
      ? undefined
      : warpData(data, { ...options, keepsUnits }, foldIn(context.key, -3));
  const prepared = prepareProblem(warped ? { x: data.x, y: warped.y } : data, options);
  const groups = data.groups && encodeGroups(data.groups, data.x.shape[0]);
  const extended = extendProblem(prepared, foldIn(context.key, -1));
  if (groups && extended.x.shape[0] !== data.x.shape[0])
    throw new OptionError("Outliers belong to no group, so this likelihood cannot take groups.");
  const problem = groups ? { ...extended, groups: groups.indices } : extended;

  const warp = warped?.warp;
  // The rows that come with a trained network need not show where it was trained.
  const isSpecified = choices.hasNoise || startsTrained;
  if (!(safeguards ?? (groups !== undefined || !isSpecified))) {
    const ownOptions = omitSmallSplit(options, problem.x.shape[0]);
    return { ...(await solveProblem(definition, problem, ownOptions, context)), warp };
  }

  const key = foldIn(context.key, -2);
  const monitor = renamePhase(context.monitor, "checking the error bars");
  const fitFold: FoldFitter = (training, fold) =>
    solveProblem(definition, training, omitCheckpoints(options), {
      key: foldIn(key, fold),
      monitor,
    });
  const model = await fitWithSafeguards({
    problem,
    groupNames: groups?.names,
    hasChosenKernel: choices.hasKernel,
    hasSettledNoise: choices.hasNoise || choices.keepsAllRows || definition.isCalibrated === true,
    fitAll: (all) => solveProblem(definition, all, options, context),
    // A trained network may have seen the rows that a fold holds out.
    fitFold: startsTrained ? undefined : fitFold,
    key,
  });
  return { ...model, warp };
}
