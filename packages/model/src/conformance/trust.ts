// Small versions of the situations in which error bars fail: few rows, many columns, and a wrong unit.
import { randomKey, randomNormal } from "@fsvi/tensor-core";
import type { RegressionPosterior } from "../contract/posterior";
import { load } from "../saving/load";
import { save } from "../saving/save";
import { average, cacheFit, type Checks, ensure, ensureClose, wave } from "./support";

/** One fit scatters widely about the 0.9 that fits reach on average. A collapsed error bar covers far less. */
const MIN_COVERAGE = 0.65;

const getFit = cacheFit((method) => method.fit(wave(24, 1)));
const test = wave(200, 4);

function ensureCoverage(posterior: RegressionPosterior, { x, y }: typeof test): void {
  const { lower, upper } = posterior.predict(x).interval(0.9);
  const coverage = average(y.map((target, i) => Number(lower[i] <= target && target <= upper[i])));
  ensure(coverage >= MIN_COVERAGE, `90% intervals cover most targets, but they cover ${coverage}`);
}

export const trustChecks: Checks = {
  async "with safeguards, error bars hold on few rows"(method) {
    ensureCoverage(await getFit(method), test);
  },

  async "with safeguards, error bars hold with more columns than rows"(method) {
    const addColumns = ({ x, y }: typeof test, seed: number) => {
      const noise = randomNormal(randomKey(seed), [x.length, 18]).toArray<number[][]>();
      return { x: x.map((row, i) => [...row, ...noise[i]]), y };
    };
    ensureCoverage(await method.fit(addColumns(wave(16, 1), 1)), addColumns(test, 2));
  },

  async "with safeguards, a column in the wrong unit makes it less sure"(method) {
    const posterior = await getFit(method);
    const usual = posterior.predict(test.x).variance;
    const wrong = posterior.predict(test.x.map(([a, b]) => [100 * a, b])).variance;
    const auroc = average(wrong.map((v) => average(usual.map((u) => Number(v > u)))));
    ensure(auroc >= 0.9, `the variance tells such rows apart, but its AUROC is ${auroc}`);
  },

  async "safeguards are saved with the model"(method) {
    const posterior = await getFit(method);
    const loaded = load(save(posterior), { methods: [method] }) as RegressionPosterior;
    const rows = [test.x[0], [500, 0]];
    const predict = (model: RegressionPosterior) => model.predict(rows).quantile(0.9);
    ensureClose(predict(loaded), predict(posterior), 0, "the loaded model predicts the same");
  },
};
