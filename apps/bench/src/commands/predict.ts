import { encodeInputs, formatCsv } from "@fsvi/bench";
import type { ClassPredictive, RegressionPredictive } from "@fsvi/model";
import { openTable } from "../data";
import { readModel } from "../model-file";
import { note } from "../terminal/output";

type Cells = (string | number)[][];

function regressionRows(p: RegressionPredictive, level: number): Cells {
  const { lower, upper } = p.interval(level);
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

function classRows(p: ClassPredictive): Cells {
  return [
    ["label", "entropy", "mutual_information", ...p.classes.map((label) => `p_${label}`)],
    ...p.label.map((label, i) => [
      String(label),
      p.entropy[i],
      p.mutualInformation[i],
      ...p.probabilities[i],
    ]),
  ];
}

export async function run(
  model: string,
  data: string,
  { level }: { level: number },
): Promise<void> {
  const { posterior, encoder } = await readModel(model);
  const { x, notes } = encodeInputs(encoder, (await openTable(data)).table);
  note(...notes);
  const rows =
    posterior.task === "regression"
      ? regressionRows(posterior.predict(x) as RegressionPredictive, level)
      : classRows(posterior.predict(x));
  process.stdout.write(formatCsv(rows));
}
