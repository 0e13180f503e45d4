import { formatCsv } from "@fsvi/bench";
import type { ClassPredictive, RegressionPredictive } from "@fsvi/model";
import { openInputs } from "../inputs";
import { posteriorOf, readModel } from "../model-file";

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
  { level, head }: { level: number; head?: string },
): Promise<void> {
  const saved = await readModel(model);
  const [posterior, x] = [posteriorOf(saved.model, head), await openInputs(saved, data)];
  const rows =
    posterior.task === "regression"
      ? regressionRows(posterior.predict(x) as RegressionPredictive, level)
      : classRows(posterior.predict(x));
  process.stdout.write(formatCsv(rows));
}
