import { formatCsv } from "@fsvi/bench";
import {
  type ClassPredictive,
  conformal,
  type Label,
  OptionError,
  type RegressionPosterior,
  type RegressionPredictive,
} from "@fsvi/model";
import { describeScarceClasses } from "../calibration";
import { openTable, type TableOptions } from "../data";
import { isImages } from "../images";
import { openGroups, openInputs } from "../inputs";
import { getPosterior, readModel } from "../model-file";
import { assessNovelty, describeUnusualRows } from "../novelty";
import { note } from "../terminal/output";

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
  options: TableOptions & { level: number; head?: string; novelty?: boolean },
): Promise<void> {
  const saved = await readModel(model);
  const { level, head } = options;
  const posterior = getPosterior(saved.model, head);
  const { calibration, encoder, novelty: reference } = saved;
  if (options.novelty && !reference)
    throw new OptionError(
      `--novelty needs a summary of the training rows, and ${model} has none. Refit it with \`fsvi fit\`, on 2 rows or more.`,
    );
  const x = await openInputs(saved, data, options);
  let rows: Cells;
  if (posterior.task === "classification") {
    const predictive = posterior.predict(x);
    const labelSets = calibration && conformal(posterior, calibration).labelSets(x, level);
    rows = tabulateClassification(predictive, labelSets);
  } else {
    const regressor = posterior as RegressionPosterior;
    const groups =
      saved.group === undefined
        ? undefined
        : openGroups(saved, (await openTable(data, options)).table);
    const predictive = regressor.predict(x, { groups });
    const interval = calibration
      ? conformal(regressor, calibration).interval(x, level)
      : predictive.interval(level);
    rows = tabulateRegression(predictive, interval);
  }
  note(...describeScarceClasses(posterior, calibration, level));
  if (reference) {
    const assessed = assessNovelty(reference, x);
    const source =
      encoder && !isImages(data) ? { encoder, ...(await openTable(data, options)) } : undefined;
    note(...describeUnusualRows(assessed, reference, source));
    if (options.novelty)
      rows.forEach((row, i) => row.push(i === 0 ? "novelty" : assessed.novelty[i - 1]));
  }
  for (let start = 0; start < rows.length; start += BLOCK_ROWS)
    process.stdout.write(formatCsv(rows.slice(start, start + BLOCK_ROWS)));
}
