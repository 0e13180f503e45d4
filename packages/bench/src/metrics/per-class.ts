// The metrics that show how a rare class fares, which means over all rows hide.
import type { ClassPredictive, Label } from "@fsvi/model";
import { auroc, averagePrecision } from "./ranking";
import { average } from "./summary";

/** How one class fares. A figure is null where there are no rows to take it from. */
export interface ClassFigures {
  /** The class. */
  label: Label;
  /** How many rows are of it. */
  count: number;
  /** Of the rows where it is the most probable class, the fraction that are of it. */
  precision: number | null;
  /** Of its rows, the fraction where it is the most probable class. */
  recall: number | null;
  /** The AUROC of its probability, against all other classes. */
  auroc: number | null;
  /** The average precision of its probability, against all other classes. */
  averagePrecision: number | null;
  /** With a calibration: the fraction of its rows whose label set holds it. */
  coverage?: number | null;
}

/** How well the probabilities rank the rows, and how each class fares. */
export interface PerClassScores {
  /** That of `positiveClass`, or else the unweighted mean over the classes that occur. Null if only one occurs. */
  auroc: number | null;
  /** Likewise. */
  averagePrecision: number | null;
  /** For a model of two classes: the one with fewer rows, or the second if they have as many. */
  positiveClass?: Label;
  /** In the order of the model's classes. */
  perClass: ClassFigures[];
}

function averageKnown(values: readonly (number | null)[]): number | null {
  const known = values.filter((value) => value !== null);
  return known.length > 0 ? average(known) : null;
}

/** Costs a sort of the rows for each class. */
export function scoreEachClass(
  { classes, probabilities, label: predicted }: ClassPredictive,
  truth: readonly Label[],
  sets?: readonly Label[][],
): PerClassScores {
  const rows = [...truth.keys()];
  const perClass = classes.map((label, k): ClassFigures => {
    const members = rows.filter((i) => truth[i] === label);
    const chosen = rows.filter((i) => predicted[i] === label);
    const positives = members.map((i) => probabilities[i][k]);
    const negatives = rows.filter((i) => truth[i] !== label).map((i) => probabilities[i][k]);
    const canRank = positives.length > 0 && negatives.length > 0;
    return {
      label,
      count: members.length,
      precision: averageKnown(chosen.map((i) => Number(truth[i] === label))),
      recall: averageKnown(members.map((i) => Number(predicted[i] === label))),
      auroc: canRank ? auroc(negatives, positives) : null,
      averagePrecision: canRank ? averagePrecision(negatives, positives) : null,
      ...(sets && { coverage: averageKnown(members.map((i) => Number(sets[i].includes(label)))) }),
    };
  });
  const [first, second] = perClass;
  const positive = perClass.length === 2 && (first.count < second.count ? first : second);
  const summarized = positive ? [positive] : perClass;
  return {
    auroc: averageKnown(summarized.map((figures) => figures.auroc)),
    averagePrecision: averageKnown(summarized.map((figures) => figures.averagePrecision)),
    ...(positive && { positiveClass: positive.label }),
    perClass,
  };
}
