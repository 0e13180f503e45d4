// Chooses the folds and the candidates that fit a time budget.
import { type Family, listFamilies, MANY_ROWS } from "./candidates";
import { estimateSeconds, type Workload } from "./costs";
import type { Candidate, Folds, Plan } from "./plan";

/** The share of the budget that is planned. The rest is slack, so that a slower machine runs the same plan. */
const PLANNED_SHARE = 0.7;

/** The folds of a small data set. A table that cannot fill them is not scored. */
export const FOLDS = 5;

/** Fewer images than this cannot tell networks apart. */
const MIN_SCORED_IMAGES = 12;

/** Holding out more rows than this tells little more. */
const ENOUGH_HELD_OUT_ROWS = 1400;

function chooseFolds({ rows, inputShape }: Workload, groups: number): Folds {
  const hasImages = inputShape.length > 1;
  if (groups < FOLDS || (hasImages && rows < MIN_SCORED_IMAGES))
    return { folds: 2, scoredFolds: 0 };
  if (rows <= MANY_ROWS) return { folds: FOLDS, scoredFolds: hasImages ? 2 : FOLDS };
  const folds = Math.max(Math.round(rows / 2000), 10);
  return { folds, scoredFolds: Math.ceil((ENOUGH_HELD_OUT_ROWS * folds) / rows) };
}

/** Each family in turn takes its costliest version that fits its share of the remaining time. */
function chooseCandidates(
  families: readonly Family[],
  folds: Folds,
  workload: Workload,
  budget: number,
): Candidate[] {
  function estimateTotalSeconds(candidate: Candidate): number {
    const { scoring, refitting } = estimateSeconds(candidate, folds, workload);
    return scoring + refitting;
  }

  const candidates: Candidate[] = [];
  let remainingSeconds = PLANNED_SHARE * budget;
  let remainingShares = families.reduce((total, { share }) => total + share, 0);
  for (const { share, versions } of families) {
    const isFirst = candidates.length === 0;
    const fairSeconds = (remainingSeconds * share) / remainingShares;
    remainingShares -= share;
    // With little time, a few good candidates are better than all of them at their worst.
    const guaranteedSeconds = isFirst ? Math.min(remainingSeconds / 2, 3 * workload.slowdown) : 0;
    const allowedSeconds = Math.max(fairSeconds, guaranteedSeconds);

    let chosen = versions.find((version) => estimateTotalSeconds(version) <= allowedSeconds);
    if (!chosen) {
      const cheapest = versions[versions.length - 1];
      const isAffordable = estimateTotalSeconds(cheapest) <= remainingSeconds / 2;
      if (!isFirst && !isAffordable) continue;
      chosen = cheapest;
    }
    candidates.push(chosen);
    remainingSeconds -= estimateTotalSeconds(chosen);
  }
  return candidates;
}

/**
 * @param budget - In seconds.
 * @param groups - How many sets of rows can be held out separately.
 */
export function createPlan(workload: Workload, budget: number, groups = workload.rows): Plan {
  const folds = chooseFolds(workload, groups);
  const families = listFamilies(workload, folds.scoredFolds).filter(
    ({ versions }) => versions.length > 0,
  );
  if (folds.scoredFolds > 0)
    return {
      version: 2,
      ...folds,
      candidates: chooseCandidates(families, folds, workload, budget),
    };

  // With too few rows to compare candidates, there is just one: a Gaussian process, if the data allows it.
  const family = families.find(({ versions }) => versions[0].method === "gp") ?? families[0];
  return { version: 2, ...folds, candidates: [family.versions[0]] };
}
