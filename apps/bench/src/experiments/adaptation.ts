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

/** Odd against even, at some rows. */
const parity = ({ x, y, task }: ImageData, rows = [...y.keys()]) => ({
  x: T.gather(x, rows),
  y: rows.map((row) => y[row] % 2),
  task,
});

const PRECISION = 5;
const MEMORY_SHARE = 0.1;

interface Change {
  /** The digit that the old rows lack, and that the new ones lack. */
  readonly without?: readonly [before?: number, after?: number];
  readonly precision?: number;
  readonly hiddenBefore?: number[];
}

const CHANGES: Record<string, Change> = {
  "add the 9s": { without: [9, undefined] },
  "remove the 8s": { without: [undefined, 8] },
  "double the weight decay": { precision: 2 * PRECISION },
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
      without: [lacked, removed] = [],
      precision = PRECISION,
      hiddenBefore,
    } = CHANGES[dataset];
    const rowsWhere = (keep: (digit: number) => boolean) =>
      train.y.flatMap((digit, row) => (keep(digit) ? row : []));
    const network = mlp({ hidden: [100], activation: "relu" });
    const training = {
      likelihood: bernoulli(),
      steps: quick ? 20 : 600,
      batchSize: 256,
      optimizer: adam({ learningRate: 0.005 }),
    };
    const trained = (rows: number[], priorPrecision: number, own = network) =>
      trainClassifier(parity(train, rows), { ...training, network: own, priorPrecision }, fit);

    const old = await trained(
      rowsWhere((digit) => digit !== lacked),
      PRECISION,
      hiddenBefore && mlp({ hidden: hiddenBefore, activation: "relu" }),
    );
    const logits = old.predict(train.x);
    const kept = rowsWhere((digit) => digit !== lacked && digit !== removed);
    const memory = kept
      .sort((a, b) => Math.abs(logits[a][0]) - Math.abs(logits[b][0]))
      .slice(0, MEMORY_SHARE * kept.length);
    const added = rowsWhere((digit) => digit === lacked);
    const change: Partial<AdaptOptions> = {
      ...(lacked !== undefined && { add: parity(train, added) }),
      ...(removed !== undefined && {
        remove: parity(
          train,
          rowsWhere((digit) => digit === removed),
        ),
      }),
      ...(hiddenBefore && { network }),
    };
    const networks: Record<string, TrainedNetwork> = {
      unchanged: old,
      retrained: await trained(
        rowsWhere((digit) => digit !== removed),
        precision,
      ),
      "k-prior": await adapt(
        old,
        {
          ...training,
          ...change,
          inputs: T.gather(train.x, memory),
          priorPrecision: PRECISION,
          newPriorPrecision: precision,
        },
        fit,
      ),
      replay: await trained([...memory, ...added], precision),
    };
    const { x, y } = parity(test);
    const accuracy = (own: TrainedNetwork) =>
      100 * average(own.predict(x).map(([logit], i) => Number(Number(logit > 0) === y[i])));
    return Object.fromEntries(
      Object.entries(networks).map(([name, own]) => [`${name} accuracy, %`, accuracy(own)]),
    );
  },
};
