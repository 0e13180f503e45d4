// Fitting and scoring one candidate.
import type { Data, FitContext, Problem } from "@fsvi/model";
import { type Model, modelOf, spreadLogDensities, within } from "@fsvi/model/internal";
import { argmax, concat, foldIn, gather, splitKey, type Tensor } from "@fsvi/tensor-core";
import { type Candidate, methodOf, type Plan } from "./plan";
import { dealt, type DistinctRows } from "./rows";
import { SPREADS } from "./weights";

export interface Trial {
  readonly candidate: Candidate;
  /** One for each scored fold. */
  readonly models: readonly Model[];
  /** Of the held-out rows, as rows × spreads. */
  readonly logDensities: Tensor;
}

export interface Trials {
  /** On each scored fold in turn. `check` is called as it goes, and may throw. */
  score(candidate: Candidate, check: () => unknown): Promise<Trial>;
  /** On all the rows. */
  fit(candidate: Candidate): Promise<Model>;
}

/** A fit's seed depends on its fold alone, so that a candidate is the same whichever others are in the plan. */
export function trialsOf(
  problem: Problem,
  rows: DistinctRows,
  { folds, scoredFolds }: Plan,
  floors: readonly number[],
  { key, monitor }: FitContext,
): Trials {
  const [foldKey, seedKey] = splitKey(key);
  const { order, foldOf } = dealt(rows, scoredFolds > 0 ? folds : 1, foldKey);
  const at = (positions: readonly number[]) => ({
    x: gather(problem.x, positions),
    y: gather(problem.y, positions),
  });
  const dataAt = (positions: readonly number[]): Data => {
    const { x, y } = at(positions);
    const classes = problem.classes?.map((_, i) => i);
    return classes ? { x, y: argmax(y), task: "classification", classes } : { x, y };
  };

  /** Fold −1 holds nothing out. */
  async function fitWithout(
    fold: number,
    candidate: Candidate,
    check?: () => unknown,
  ): Promise<Model> {
    const training = order.filter((row) => foldOf(row) !== fold).slice(0, candidate.maxRows);
    const phase = `${candidate.name}, ${fold < 0 ? "all rows" : `fold ${fold + 1} of ${scoredFolds}`}`;
    const posterior = await methodOf(candidate).fit(
      dataAt(training),
      within({
        key: foldIn(seedKey, fold),
        monitor: {
          due: monitor.due,
          report: (progress) => (check?.(), monitor.report({ ...progress, phase })),
        },
      }),
    );
    const model = modelOf(posterior) as Model;
    return { ...model, diagnostics: { ...model.diagnostics, lossTrace: [] } };
  }

  return {
    fit: (candidate) => fitWithout(-1, candidate),
    async score(candidate, check) {
      const [models, parts]: [Model[], Tensor[]] = [[], []];
      for (let fold = 0; fold < scoredFolds; fold++) {
        const model = await fitWithout(fold, candidate, check);
        const heldOut = at(order.filter((row) => foldOf(row) === fold));
        parts.push(spreadLogDensities(model, heldOut, SPREADS, floors));
        if (!candidate.refit) models.push(model);
      }
      return { candidate, models, logDensities: concat(parts) };
    },
  };
}
