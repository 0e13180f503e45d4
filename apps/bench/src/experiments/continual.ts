import { runSequence, type TaskSequence } from "@fsvi/bench";
import { loadSequence } from "@fsvi/bench/node";
import { finetune, fromp, kPrior, replay, sfr, sFsvi, vcl, vogn } from "@fsvi/continual";
import { adam, type Learner, mlp } from "@fsvi/model";
import { plotDecisionBoundaries } from "../report/sequence";
import { type Experiment, publishedTable } from "./experiment";
import { sliceRows } from "./support";

interface Repetition {
  readonly sequence: TaskSequence;
}

/** Builds the learners. `steps` maps a full run's step count to this run's, which a quick run shortens. */
type Learners = (steps: (full: number) => number) => Learner[];

const shortenSequence = ({ tasks, heads }: TaskSequence): TaskSequence => ({
  heads,
  tasks: tasks.slice(0, 2).map(({ name, train, test }) => ({
    name,
    train: () => sliceRows(train(), 0, 300),
    test: () => sliceRows(test(), 0, 200),
  })),
});

const sequenceLoader =
  (name: string, seeds: number, heads?: TaskSequence["heads"]) =>
  async (): Promise<Repetition[]> => {
    const sequences = await Promise.all(
      Array.from({ length: seeds }, (_, seed) => loadSequence(name, { seed })),
    );
    return sequences.map((sequence) => ({
      sequence: { ...sequence, heads: heads ?? sequence.heads },
    }));
  };

const measureAccuracies =
  (learners: Learners): Experiment<Repetition>["measure"] =>
  async ({ sequence, quick, fit, draw }) => {
    const figures: Record<string, number> = {};
    for (const learner of learners((full) => (quick ? 10 : full))) {
      const run = await runSequence(learner, quick ? shortenSequence(sequence) : sequence, {
        ...fit,
        forward: false,
      });
      figures[`${learner.name} accuracy, %`] = 100 * run.final;
      const finalBoundaries = quick ? undefined : plotDecisionBoundaries(sequence, run, 30).at(-1);
      if (finalBoundaries) draw(finalBoundaries);
    }
    return figures;
  };

const publishedAccuracies = (datasets: string[], rows: Record<string, number[]>) =>
  publishedTable(
    datasets,
    "higher",
    Object.fromEntries(Object.entries(rows).map(([name, row]) => [`${name} accuracy, %`, row])),
  );

const reluMlp = (...hidden: number[]) => mlp({ hidden, activation: "relu" });
const adamWithRate = (learningRate: number) => adam({ learningRate });

const TUNING_NOTE = "Settings were chosen on held-out training images.";

export const toySequence: Experiment<Repetition> = {
  id: "toy-gaussians",
  title: "Five pairs of clusters, one after another",
  source: "Swaroop (2022), table 4.1",
  protocol:
    "One head on two hidden layers of 20, with 20 points of each task, over five seeds. Each task takes 4,000 steps of 20 rows, where the thesis takes 10,000. The strength of fromp is 0.001, chosen on another draw of the points: at the published 1 it scores about 90, since it cannot learn the last task. We score new points, and it scores the training ones.",
  datasets: ["toy-gaussians"],
  load: sequenceLoader("toy-gaussians", 5),
  published: publishedAccuracies(["toy-gaussians"], { fromp: [99.6, 0.06] }),
  measure: measureAccuracies((steps) => {
    const shared = {
      network: reluMlp(20, 20),
      steps: steps(4000),
      batchSize: 20,
      standardize: false,
    };
    return [
      fromp({ ...shared, memoryPerTask: 20, strength: 1e-3 }),
      replay({ ...shared, memoryPerTask: 20 }),
      finetune(shared),
    ];
  }),
};

const splitMnistOptions = (steps: number) => ({ steps, standardize: false });
const CHEAP_SFSVI = { trainingSamples: 1, contextPoints: 10 };

export const splitMnist: Experiment<Repetition> = {
  id: "split-mnist",
  title: "Split MNIST, with a head for each task",
  source: "Rudner et al. (2022), table 1, and Swaroop (2022), tables 3.4 and 4.3 and figure 5.6",
  protocol: `Two hidden layers of 256 and 40 points of each task, over three seeds; vcl and vogn have one layer of 200, and no points. Each task takes about four epochs, or for those two eight, where the papers take from 15 to 600. s-fsvi draws one network and 10 points of each task at a step. ${TUNING_NOTE}`,
  datasets: ["split-mnist"],
  load: sequenceLoader("split-mnist", 3),
  published: publishedAccuracies(["split-mnist"], {
    "s-fsvi": [99.54, 0.04],
    "k-prior": [99.4, 0.045],
    fromp: [99, 0.045],
    vogn: [98.8, 0.045],
    vcl: [98.5, 0.13],
  }),
  measure: measureAccuracies((steps) => {
    const shared = splitMnistOptions(steps(350));
    const narrow = { ...splitMnistOptions(steps(800)), network: reluMlp(200), trainingSamples: 1 };
    return [
      sFsvi({ ...shared, ...CHEAP_SFSVI, priorVariance: 1e-3 }),
      kPrior({ ...shared, optimizer: adamWithRate(1e-3) }),
      fromp({ ...shared, optimizer: adamWithRate(1e-3) }),
      vogn(narrow),
      vcl(narrow),
      replay(shared),
    ];
  }),
};

export const splitFashion: Experiment<Repetition> = {
  id: "split-fashion",
  title: "Split Fashion-MNIST, with a head for each task",
  source: "Rudner et al. (2022), table 1",
  protocol: `Two hidden layers of 256 and 40 points of each task, over three seeds. Each task takes about four epochs, where the paper takes 60. s-fsvi draws one network and 10 points of each task at a step. ${TUNING_NOTE}`,
  datasets: ["split-fashion"],
  load: sequenceLoader("split-fashion", 3),
  published: publishedAccuracies(["split-fashion"], { "s-fsvi": [99.19, 0.02] }),
  measure: measureAccuracies((steps) => [
    sFsvi({ steps: steps(350), ...CHEAP_SFSVI }),
    replay(splitMnistOptions(steps(350))),
  ]),
};

const defineOneHeadExperiment = (
  points: number,
  figures: Record<string, number[]>,
): Experiment<Repetition> => ({
  id: `split-mnist-${points}`,
  title: `Split MNIST, with one head and ${points} points of each task`,
  source: "Scannell et al. (2024), table 2",
  protocol: `Two hidden layers of 256, over three seeds. Each task takes 400 steps of 32 rows, which is one epoch, or for s-fsvi 500 of 64 with 10 points of each task at a step. The papers take from 1 to 80 epochs. ${TUNING_NOTE}`,
  datasets: ["split-mnist"],
  load: sequenceLoader("split-mnist", 3, "one"),
  published: publishedAccuracies(["split-mnist"], figures),
  measure: measureAccuracies((steps) => {
    const shared = {
      steps: steps(400),
      batchSize: 32,
      memoryPerTask: points,
      optimizer: adamWithRate(6e-4),
      standardize: false,
    };
    return [
      sfr({ ...shared, strength: 0.5 }),
      sFsvi({
        steps: steps(500),
        batchSize: 64,
        memoryPerTask: points,
        ...CHEAP_SFSVI,
      }),
      replay(shared),
    ];
  }),
});

export const splitMnist40 = defineOneHeadExperiment(40, {
  sfr: [89.22, 0.34],
  "s-fsvi": [84.51, 0.58],
});
export const splitMnist200 = defineOneHeadExperiment(200, {
  sfr: [94.19, 0.12],
  "s-fsvi": [92.87, 0.14],
});

export const permutedMnist: Experiment<Repetition> = {
  id: "permuted-mnist",
  title: "Permuted MNIST",
  source: "Scannell et al. (2024), table 2",
  protocol:
    "Ten tasks with one head, two hidden layers of 100, and 200 points of each task. One seed, and 700 steps of 128 rows for each task, which is an epoch and a half where the papers take ten. s-fsvi draws one network and 10 points of each task at a step. Nothing was tuned.",
  datasets: ["permuted-mnist"],
  load: sequenceLoader("permuted-mnist", 1),
  published: publishedAccuracies(["permuted-mnist"], {
    "s-fsvi": [95.76, 0.02],
    sfr: [95.58, 0.036],
    fromp: [94.9, 0.04],
  }),
  measure: measureAccuracies((steps) => {
    const shared = {
      network: reluMlp(100, 100),
      steps: steps(700),
      memoryPerTask: 200,
      optimizer: adamWithRate(2e-3),
      standardize: false,
    };
    return [
      sFsvi({ ...shared, ...CHEAP_SFSVI, standardize: true }),
      sfr(shared),
      fromp({ ...shared, strength: 0.5 }),
      replay(shared),
    ];
  }),
};
