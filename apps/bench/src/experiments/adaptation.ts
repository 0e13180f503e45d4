import type { ImageData } from "@fsvi/bench";
import { findDataFile } from "@fsvi/bench/internal";
import { readLabelledImages } from "@fsvi/bench/node";
import { adapt, type AdaptOptions } from "@fsvi/continual";
import { adam, bernoulli, mlp, type TrainedNetwork } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Experiment } from "./experiment";
import { average, trainClassifier } from "./support";

const readPart = (part: string) =>
  readLabelledImages(
    findDataFile("usps", `${part}-images-idx3-ubyte.gz`),
    findDataFile("usps", `${part}-labels-idx1-ubyte.gz`),
  );

/** The given rows, labelled 1 for an odd digit and 0 for an even one. */
const labelByParity = ({ x, y, task }: ImageData, rows = [...y.keys()]) => ({
  x: T.gather(x, rows),
  y: rows.map((row) => y[row] % 2),
  task,
});

const PRIOR_PRECISION = 5;
const MEMORY_SHARE = 0.1;

interface Change {
  /** A digit that the original network has not seen, and whose rows are added. */
  readonly addedDigit?: number;
  readonly removedDigit?: number;
  /** The prior precision after the change. */
  readonly precision?: number;
  /** The original network's hidden layers, if they differ from the adapted one's. */
  readonly hiddenBefore?: number[];
}

const CHANGES: Record<string, Change> = {
  "add the 9s": { addedDigit: 9 },
  "remove the 8s": { removedDigit: 8 },
  "double the weight decay": { precision: 2 * PRIOR_PRECISION },
  "two layers to one": { hiddenBefore: [100, 100] },
};

export const uspsAdaptation: Experiment<{ train: ImageData; test: ImageData }> = {
  id: "k-prior-usps",
  title: "Adapting a network without retraining",
  source: "Swaroop (2022), figure 5.3",
  protocol:
    "Odd against even digits of USPS (Hull, 1994), with 100 hidden units and δ = 5, over three seeds. The K-prior and replay keep the tenth of the old rows that lie nearest to the boundary; only replay has their labels. Every fit takes 600 steps of 256 rows. The thesis gives only curves. The set is not downloaded: put its idx files in a folder usps on FSVI_DATA_PATH.",
  datasets: Object.keys(CHANGES),
  load: async () =>
    new Array(3).fill({ train: await readPart("train"), test: await readPart("test") }),
  async measure({ train, test, dataset, quick, fit }) {
    const {
      addedDigit,
      removedDigit,
      precision = PRIOR_PRECISION,
      hiddenBefore,
    } = CHANGES[dataset];
    const findRows = (keep: (digit: number) => boolean) =>
      train.y.flatMap((digit, row) => (keep(digit) ? row : []));
    const network = mlp({ hidden: [100], activation: "relu" });
    const training = {
      likelihood: bernoulli(),
      steps: quick ? 20 : 600,
      batchSize: 256,
      optimizer: adam({ learningRate: 0.005 }),
    };
    const trainOnRows = (rows: number[], priorPrecision: number, model = network) =>
      trainClassifier(
        labelByParity(train, rows),
        { ...training, network: model, priorPrecision },
        fit,
      );

    const original = await trainOnRows(
      findRows((digit) => digit !== addedDigit),
      PRIOR_PRECISION,
      hiddenBefore && mlp({ hidden: hiddenBefore, activation: "relu" }),
    );
    const logits = original.predict(train.x);
    const kept = findRows((digit) => digit !== addedDigit && digit !== removedDigit);
    // The memory is the rows nearest to the decision boundary.
    const memory = kept
      .sort((a, b) => Math.abs(logits[a][0]) - Math.abs(logits[b][0]))
      .slice(0, MEMORY_SHARE * kept.length);
    const addedRows = findRows((digit) => digit === addedDigit);
    const removedRows = findRows((digit) => digit === removedDigit);
    const change: Partial<AdaptOptions> = {
      add: addedDigit === undefined ? undefined : labelByParity(train, addedRows),
      remove: removedDigit === undefined ? undefined : labelByParity(train, removedRows),
      network: hiddenBefore ? network : undefined,
    };
    const networks: Record<string, TrainedNetwork> = {
      unchanged: original,
      retrained: await trainOnRows(
        findRows((digit) => digit !== removedDigit),
        precision,
      ),
      "k-prior": await adapt(
        original,
        {
          ...training,
          ...change,
          inputs: T.gather(train.x, memory),
          priorPrecision: PRIOR_PRECISION,
          newPriorPrecision: precision,
        },
        fit,
      ),
      replay: await trainOnRows([...memory, ...addedRows], precision),
    };
    const { x, y } = labelByParity(test);
    const measureAccuracy = (classifier: TrainedNetwork) => {
      const labels = classifier.predict(x).map(([logit]) => Number(logit > 0));
      return 100 * average(labels.map((label, i) => Number(label === y[i])));
    };
    return Object.fromEntries(
      Object.entries(networks).map(([name, classifier]) => [
        `${name} accuracy, %`,
        measureAccuracy(classifier),
      ]),
    );
  },
};
