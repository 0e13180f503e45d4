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
import { posteriorOf, readModel } from "../model-file";

type Cells = (string | number)[][];

function regressionRows(
  p: RegressionPredictive,
  { lower, upper }: Record<"lower" | "upper", number[]>,
): Cells {
  return [
    ["mean", "std", "epistemic_std", "lower", "upper"],
    ...p.mean.map((mean, i) => [
      mean,
      Math.sqrt(p.variance[i]),
      Math.sqrt(p.epistemicVariance[i]),
      lower[i],
      upper[i],
    ]),
  ];
}

function classRows(p: ClassPredictive, sets?: Label[][]): Cells {
  return [
    [
      "label",
      "entropy",
      "mutual_information",
      ...p.classes.map((label) => `p_${label}`),
      ...(sets ? ["label_set"] : []),
    ],
    ...p.label.map((label, i) => [
      String(label),
      p.entropy[i],
      p.mutualInformation[i],
      ...p.probabilities[i],
      ...(sets ? [JSON.stringify(sets[i])] : []),
    ]),
  ];
}

/** So many rows are written at once, so that a large output is never one string. */
const BLOCK_ROWS = 10_000;

export async function run(
  model: string,
  data: string,
  options: TableOptions & { level: number; head?: string },
): Promise<void> {
  const saved = await readModel(model);
  const { level, head } = options;
  const posterior = posteriorOf(saved.model, head);
  const { calibration } = saved;
  const x = await openInputs(saved, data, options);
  let rows: Cells;
  if (posterior.task === "classification") {
    rows = classRows(
      posterior.predict(x),
      calibration && conformal(posterior, calibration).labelSets(x, level),
    );
  } else {
    const own = posterior as RegressionPosterior;
    const p = own.predict(x);
    rows = regressionRows(
      p,
      calibration ? conformal(own, calibration).interval(x, level) : p.interval(level),
    );
  }
  for (let start = 0; start < rows.length; start += BLOCK_ROWS)
    process.stdout.write(formatCsv(rows.slice(start, start + BLOCK_ROWS)));
}
