import { familiesFor, MANY_ROWS } from "./candidates";
import { secondsOf, type Size } from "./costs";
import type { Candidate, Plan } from "./plan";

/** The rest of the budget is left for a slower machine, so that it runs the same plan. */
const PLANNED_SHARE = 0.7;

/** Fewer rows than this cannot tell candidates apart, and more held-out ones tell little more. */
const MIN_ROWS = 12;
const HELD_OUT_ROWS = 1400;

function foldsFor({ rows, inputShape }: Size): Omit<Plan, "candidates"> {
  if (rows < MIN_ROWS) return { folds: 2, scoredFolds: 0 };
  if (rows <= MANY_ROWS) return { folds: 5, scoredFolds: inputShape.length > 1 ? 2 : 5 };
  const folds = Math.max(Math.round(rows / 2000), 10);
  return { folds, scoredFolds: Math.ceil((HELD_OUT_ROWS * folds) / rows) };
}

/** Each family in turn takes its costliest version that fits its share of the time that is left. */
export function planFor(size: Size, budget: number): Plan {
  const dealing = foldsFor(size);
  const families = familiesFor(size, dealing.scoredFolds).filter(
    ({ versions }) => versions.length > 0,
  );
  if (dealing.scoredFolds === 0) {
    const { versions } =
      families.find((family) => family.versions[0].method === "gp") ?? families[0];
    return { ...dealing, candidates: [versions[0]] };
  }

  const seconds = (candidate: Candidate) =>
    secondsOf(candidate, dealing, size).reduce((a, b) => a + b);
  const candidates: Candidate[] = [];
  let time = PLANNED_SHARE * budget;
  let shares = families.reduce((total, { share }) => total + share, 0);
  for (const { share, versions } of families) {
    const isFirst = candidates.length === 0;
    const fitting = (limit: number) => versions.find((version) => seconds(version) <= limit);
    const cheapest = versions[versions.length - 1];
    // With little time, a few good candidates are better than all at their worst.
    const allowed = Math.max(
      (time * share) / shares,
      isFirst ? Math.min(time / 2, 3 * size.slowness) : 0,
    );
    const chosen =
      fitting(allowed) ?? (isFirst || seconds(cheapest) <= time / 2 ? cheapest : undefined);
    shares -= share;
    if (!chosen) continue;
    candidates.push(chosen);
    time -= seconds(chosen);
  }
  return { ...dealing, candidates };
}
