// Decides which safeguards a model gets, and fits them with it.
import { foldIn, type Key, NumericalError } from "@fsvi/tensor-core";
import { type ModelParts, predictOwnMixture } from "../contract/model-parts";
import { DataError, OptionError } from "../errors";
import type { Problem, RegressionLikelihood } from "../likelihoods/likelihood";
import { learnsNoise } from "../likelihoods/log-likelihood";
import { measureCategories } from "./categories";
import { crossValidateGroups, crossValidateRows, type FoldFitter } from "./cross-validate";
import { measureRange } from "./input-range";
import { removeIntercepts } from "./intercepts";
import type { Safeguards } from "./safeguards";

/** Fewer rows leave too few residuals to estimate from. More have a validation split that is large enough. */
const CROSS_VALIDATED_ROWS = { min: 10, max: 199 };

/** How a method is to be fitted with safeguards. */
export interface SafeguardedFit {
  readonly problem: Problem;
  /** Those of the problem's groups, if it has any. */
  readonly groupNames?: readonly string[];
  /** The user chose a kernel, which says what happens far from the data. */
  readonly hasChosenKernel: boolean;
  /** The method or the user has settled the noise, so few rows are no reason to estimate it again. */
  readonly hasSettledNoise: boolean;
  fitAll(problem: Problem): Promise<ModelParts>;
  /** Absent if rows cannot be held out from the method. */
  readonly fitFold?: FoldFitter;
  readonly key: Key;
}

const addWarning = (model: ModelParts, warning: string): ModelParts => ({
  ...model,
  diagnostics: { ...model.diagnostics, warnings: [...model.diagnostics.warnings, warning] },
});

function addParts(model: ModelParts, parts: Safeguards): ModelParts {
  if (Object.keys(parts).length === 0) return model;
  return { ...model, safeguards: { ...model.safeguards, ...parts } };
}

/** Whether it is a table whose predictions can be stretched, which those of counts cannot. */
const isContinuousTable = ({ x, likelihood }: Problem) =>
  x.rank === 2 && likelihood.task === "regression" && !likelihood.counts;

/** Residuals from censored targets are not errors. */
const hasResiduals = (problem: Problem) =>
  isContinuousTable(problem) &&
  !("observedLogProb" in problem.likelihood && problem.likelihood.observedLogProb);

async function fitWithGroups(fit: SafeguardedFit, names: readonly string[]): Promise<ModelParts> {
  const { problem, fitFold, key } = fit;
  if (!fitFold || !hasResiduals(problem)) {
    return addWarning(
      await fit.fitAll(problem),
      "Groups were kept whole in validation, but this model has no estimate of how they differ. It may be too sure about a new one.",
    );
  }
  const { isShiftInvariant } = problem.likelihood as RegressionLikelihood;
  const hasIntercepts = isShiftInvariant && problem.y.shape[1] === 1;
  const prepare = (rows: Problem) =>
    hasIntercepts ? removeIntercepts(rows, foldIn(key, -1)) : rows;
  const model = await fit.fitAll(prepare(problem));
  const fitPrepared: FoldFitter = (training, fold) => fitFold(prepare(training), fold);
  return addParts(
    model,
    await crossValidateGroups(model, problem, { fitFold: fitPrepared, key, names }),
  );
}

async function fitWithoutGroups(fit: SafeguardedFit): Promise<ModelParts> {
  const { problem, fitFold, key } = fit;
  const model = await fit.fitAll(problem);
  const rows = problem.x.shape[0];
  const needsCheck = rows <= CROSS_VALIDATED_ROWS.max && !problem.classes && !fit.hasSettledNoise;
  if (!needsCheck) return model;
  // Nothing is known of the noise in a user's own likelihood, unless it is learned by the usual name.
  const isOpaque =
    model.likelihood.toJSON().custom && !learnsNoise(model.likelihood, model.likelihoodParams);
  if (!fitFold || rows < CROSS_VALIDATED_ROWS.min || !hasResiduals(problem) || isOpaque)
    return addWarning(
      model,
      `The error bars rest on only ${rows} ${rows === 1 ? "row" : "rows"}, and could not be checked by holding some out. They may be too narrow.`,
    );
  try {
    return addParts(model, await crossValidateRows(model, problem, fitFold, key));
  } catch (error) {
    // Options that suit all the rows may not suit fewer, and the model itself is sound.
    if (![NumericalError, OptionError, DataError].some((kind) => error instanceof kind))
      throw error;
    return addWarning(
      model,
      `The error bars are unchecked and may be too narrow, since a fit to fewer rows failed: ${(error as Error).message}`,
    );
  }
}

/** Images have no columns to have ranges, and outliers have taught a model what is far. */
function findRange({ problem, hasChosenKernel }: SafeguardedFit): Safeguards {
  const { x, y, likelihood } = problem;
  const isClassTable = x.rank === 2 && likelihood.task === "classification" && !likelihood.extend;
  if (hasChosenKernel || !(isClassTable || isContinuousTable(problem))) return {};
  return { range: measureRange(x, y, isClassTable) };
}

function findCategories(model: ModelParts, { problem, key }: SafeguardedFit): Safeguards {
  if (!isContinuousTable(problem)) return {};
  const categories = measureCategories(
    problem,
    (x) => predictOwnMixture(model, x).mean,
    foldIn(key, -2),
  );
  return categories.length > 0 ? { categories } : {};
}

export async function fitWithSafeguards(fit: SafeguardedFit): Promise<ModelParts> {
  const { groupNames } = fit;
  const model = await (groupNames ? fitWithGroups(fit, groupNames) : fitWithoutGroups(fit));
  return addParts(model, { ...findRange(fit), ...findCategories(model, fit) });
}
