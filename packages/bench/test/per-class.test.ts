import { check, expectClose } from "#testing";
import fc from "fast-check";
import { expect, test } from "vitest";
import { auroc, averagePrecision, score } from "../src";

const range = (length) => [...Array(length).keys()];

/** A classifier whose inputs are its probabilities. */
const createClassifier = (classes) => ({
  task: "classification",
  classes,
  predict: (probabilities) => ({
    classes,
    probabilities,
    label: probabilities.map((row) => classes[row.indexOf(Math.max(...row))]),
    logProb: (y) => y.map((label, i) => Math.log(probabilities[i][classes.indexOf(label)])),
  }),
});

test("average precision equals the sum over all thresholds, ties included", () => {
  const scores = fc.array(fc.integer({ min: -3, max: 6 }), { minLength: 1 });
  check(
    fc.property(scores, scores, (negatives, positives) => {
      const countFrom = (values, threshold) => values.filter((value) => value >= threshold).length;
      let total = 0;
      for (const t of new Set([...negatives, ...positives])) {
        const found = countFrom(positives, t);
        const recallGain = (found - countFrom(positives, t + 1)) / positives.length;
        total += (recallGain * found) / (found + countFrom(negatives, t));
      }
      expectClose(averagePrecision(negatives, positives), total);
    }),
  );
  expect(() => averagePrecision([1], [NaN])).toThrow(/no NaN/);
});

// From roc_auc_score, average_precision_score and precision_recall_fscore_support of scikit-learn 1.9.1.
test("the figures are scikit-learn's", () => {
  const negatives = range(40).map((i) => (i * 7) % 11);
  const positives = range(13).map((i) => ((i * 5) % 9) + 4);
  expectClose(auroc(negatives, positives), 0.7240384615384615);
  expectClose(averagePrecision(negatives, positives), 0.4820125844153304);

  const x = range(30)
    .map((i) => [1 + (i % 3) + (i % 4 ? 0 : 2), 1 + (i % 5), 1 + ((i * i) % 4) + +(i % 4 > 1)])
    .map((row) => row.map((weight) => weight / (row[0] + row[1] + row[2])));
  const y = range(30).map((i) => Math.min(i % 4, 2));
  const scores = score(createClassifier([0, 1, 2]), { x, y }, { perClass: true });
  expectClose([scores.auroc, scores.averagePrecision], [0.7441152597402597, 0.6465627950872461]);
  expectClose(
    scores.perClass.map(({ count, precision, recall }) => [count, precision, recall]),
    [
      [8, 3 / 7, 0.75],
      [8, 4 / 15, 0.5],
      [14, 1, 1 / 14],
    ],
  );
});

test("the rarer of two classes is the positive one, and what is undefined is null", () => {
  const classifier = createClassifier(["churn", "stay"]);
  const x = [0.1, 0.2, 0.3, 0.4].map((p) => [p, 1 - p]);
  const options = { perClass: true, level: 0.5, calibration: { version: 1, scores: [0.5] } };
  expect(score(classifier, { x, y: ["stay", "stay", "churn", "stay"] }, options)).toMatchObject({
    positiveClass: "churn",
    averagePrecision: 0.5,
    coverage: 0.75,
    setSize: 1,
    perClass: [
      { count: 1, precision: null, recall: 0, coverage: 0 },
      { count: 3, precision: 0.75, recall: 1, coverage: 1 },
    ],
  });
  expect(score(classifier, { x, y: Array(4).fill("stay") }, options).auroc).toBeNull();
});
