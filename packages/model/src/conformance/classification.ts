import { average, type Checks, ensure, ensureClose, ensureRejects, quadrants } from "./support";

export const classificationChecks: Checks = {
  async "it learns a boundary"(method) {
    const test = quadrants(300, 4);
    const p = (await method.fit(quadrants(120, 3))).predict(test.x);
    const accuracy = average(p.label.map((label, i) => Number(label === test.y[i])));
    ensure(accuracy > 0.85, `accuracy is over 0.85, but it is ${accuracy}`);
    const nll = -average(p.logProb(test.y));
    ensure(nll < 0.45, `the negative log likelihood is well under log 2, but it is ${nll}`);
  },

  async "the predictive is one consistent distribution"(method) {
    const data = quadrants(24, 1);
    const classes = ["same", "unseen", "mixed"];
    const p = (await method.fit({ ...data, classes })).predict(data.x);
    ensure(`${p.classes}` === `${classes}`, "classes keep their given order");
    ensureClose(
      p.probabilities.map((row) => 3 * average(row)),
      data.y.map(() => 1),
      1e-12,
      "probabilities sum to 1",
    );
    ensureClose(
      p.logProb(data.y).map(Math.exp),
      p.probabilities.map((row, i) => row[classes.indexOf(data.y[i])]),
      1e-12,
      "logProb reads them",
    );
    ensure(
      p.probabilities.every(
        (row, i) => row[classes.indexOf(p.label[i] as string)] === Math.max(...row),
      ),
      "the label is the most probable",
    );
    ensure(
      p.mutualInformation.every((value, i) => value >= 0 && value <= p.entropy[i] + 1e-12),
      "mutual information is part of the entropy",
    );
    await ensureRejects(() => p.logProb(data.y.with(2, "other")), "DataError", /"other" at row 2/);
  },

  async "a single class is refused"(method) {
    await ensureRejects(
      () => method.fit({ x: [1, 2], y: ["a", "a"], task: "classification" }),
      "DataError",
      /two classes/,
    );
  },
};
