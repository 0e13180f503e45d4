// Fits one candidate, and scores it by cross-validation.
import type { Data, FitContext, Problem } from "@fsvi/model";
import { Model } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { applyPlanDefaults, type Candidate, createMethod, type Plan } from "./plan";
import { assignFolds, type RowSelection } from "./rows";
import { scoreSpreads } from "./stack";
import { SPREADS } from "./stacking";

export interface Trial {
  readonly candidate: Candidate;
  /** One for each scored fold, or none if the candidate is to be refitted. */
  readonly models: readonly Model[];
  /** The log densities of the held-out rows, as rows × spreads. */
  readonly logDensities: Tensor;
}

export interface TrialRunner {
  /** Holds out each scored fold in turn. `checkTime` is called as the fits report progress, and may throw. */
  crossValidate(candidate: Candidate, checkTime: () => void): Promise<Trial>;
  fitAllRows(candidate: Candidate): Promise<Model>;
}

/** No row is in this fold, so holding it out leaves them all. */
const NO_FOLD = -1;

/** With fewer groups than this, a candidate could not spare any to stop early by. */
const MIN_VALIDATED_GROUPS = 4;

/** Stacking weights are undefined if a row's log density is NaN, or is infinite under its best spread. */
function requireFiniteScores(logDensities: Tensor): void {
  const bestByRow = T.max(logDensities, 1);
  if (!Number.isFinite(T.sum(bestByRow).item()))
    throw new T.NumericalError("The log density of a held-out row is not finite.");
}

/** A fit's seed depends on its fold alone, so that a candidate is the same whichever others are in the plan. */
export function createTrialRunner(
  problem: Problem,
  selection: RowSelection,
  plan: Plan,
  varianceFloors: readonly number[],
  { key, monitor }: FitContext,
): TrialRunner {
  const { folds, scoredFolds } = plan;
  const [foldKey, seedKey] = T.splitKey(key);
  const { shuffledRows, getFold } = assignFolds(selection, scoredFolds > 0 ? folds : 1, foldKey);

  const gatherRows = (rows: readonly number[]) => ({
    x: T.gather(problem.x, rows),
    y: T.gather(problem.y, rows),
  });

  /** The rows as `fit` takes them. Classes are labelled by their indices. */
  function gatherData(rows: readonly number[]): Data {
    const { x, y } = gatherRows(rows);
    const ownGroups = problem.groups && rows.map((row) => selection.groups[row]);
    const groups = new Set(ownGroups).size >= MIN_VALIDATED_GROUPS ? ownGroups : undefined;
    if (!problem.classes) return { x, y, groups };
    const classes = problem.classes.map((_, index) => index);
    return { x, y: T.argmax(y), task: "classification", classes, groups };
  }

  async function fitWithoutFold(
    fold: number,
    candidate: Candidate,
    checkTime?: () => void,
  ): Promise<Model> {
    const trainingRows = shuffledRows
      .filter((row) => getFold(row) !== fold)
      .slice(0, candidate.maxRows);
    const stage = fold === NO_FOLD ? "all rows" : `fold ${fold + 1} of ${scoredFolds}`;
    const context: FitContext = {
      key: T.foldIn(seedKey, fold),
      monitor: {
        due: monitor.due,
        report(progress) {
          checkTime?.();
          return monitor.report({ ...progress, phase: `${candidate.name}, ${stage}` });
        },
      },
    };
    const method = createMethod(applyPlanDefaults(candidate, plan));
    const { parts } = await Model.fit(method, gatherData(trainingRows), context);
    return new Model({ ...parts, diagnostics: { ...parts.diagnostics, lossTrace: [] } });
  }

  return {
    fitAllRows: (candidate) => fitWithoutFold(NO_FOLD, candidate),
    async crossValidate(candidate, checkTime) {
      const models: Model[] = [];
      const foldLogDensities: Tensor[] = [];
      for (let fold = 0; fold < scoredFolds; fold++) {
        const model = await fitWithoutFold(fold, candidate, checkTime);
        const heldOut = gatherRows(shuffledRows.filter((row) => getFold(row) === fold));
        const logDensities = scoreSpreads(model, heldOut, SPREADS, varianceFloors);
        requireFiniteScores(logDensities);
        foldLogDensities.push(logDensities);
        if (!candidate.refit) models.push(model);
      }
      return { candidate, models, logDensities: T.concat(foldLogDensities) };
    },
  };
}
