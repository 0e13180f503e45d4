import { formatCsv } from "@fsvi/bench";
import {
  type ClassPredictive,
  conformal,
  type Label,
  type RegressionPosterior,
  type RegressionPredictive,
} from "@fsvi/model";
import type { TableOptions } from "../data";
import { openInputs } from "../inputs";
import { getPosterior, readModel } from "../model-file";

type Cells = (string | number)[][];

function tabulateRegression(
  predictive: RegressionPredictive,
  { lower, upper }: Record<"lower" | "upper", number[]>,
): Cells {
  return [
    ["mean", "std", "epistemic_std", "lower", "upper"],
    ...predictive.mean.map((mean, i) => [
      mean,
      Math.sqrt(predictive.variance[i]),
      Math.sqrt(predictive.epistemicVariance[i]),
      lower[i],
      upper[i],
    ]),
  ];
}

function tabulateClassification(predictive: ClassPredictive, sets?: Label[][]): Cells {
  return [
    [
      "label",
      "entropy",
      "mutual_information",
      ...predictive.classes.map((label) => `p_${label}`),
      ...(sets ? ["label_set"] : []),
    ],
    ...predictive.label.map((label, i) => [
      String(label),
      predictive.entropy[i],
      predictive.mutualInformation[i],
      ...predictive.probabilities[i],
      ...(sets ? [JSON.stringify(sets[i])] : []),
    ]),
  ];
}

/** Output is written in blocks of this many rows, so that it is never one huge string. */
const BLOCK_ROWS = 10_000;

export async function run(
  model: string,
  data: string,
  options: TableOptions & { level: number; head?: string },
): Promise<void> {
  const saved = await readModel(model);
  const { level, head } = options;
  const posterior = getPosterior(saved.model, head);
  const { calibration } = saved;
  const x = await openInputs(saved, data, options);
  let rows: Cells;
  if (posterior.task === "classification") {
    const predictive = posterior.predict(x);
    const labelSets = calibration && conformal(posterior, calibration).labelSets(x, level);
    rows = tabulateClassification(predictive, labelSets);
  } else {
    const regressor = posterior as RegressionPosterior;
    const predictive = regressor.predict(x);
    const interval = calibration
      ? conformal(regressor, calibration).interval(x, level)
      : predictive.interval(level);
    rows = tabulateRegression(predictive, interval);
  }
  for (let start = 0; start < rows.length; start += BLOCK_ROWS)
    process.stdout.write(formatCsv(rows.slice(start, start + BLOCK_ROWS)));
}
