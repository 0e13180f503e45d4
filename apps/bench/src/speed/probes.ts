import { once } from "node:events";
import { appendFileSync, mkdtempSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import { encodeData, fitEncoder, formatCsv, inferLayout } from "@fsvi/bench";
import { readTable } from "@fsvi/bench/node";
import { map } from "@fsvi/model";
import { deviceInfo, randomKey, randomNormal, setDevice } from "@fsvi/tensor-core";
import { mfvi } from "@fsvi/vi";
import { mapSequentially, millisecondsPerStep, timeWorkload } from "./measure";
import { findWorkload, kfacPredict } from "./workloads";

export interface Measurement {
  readonly name: string;
  readonly value: number;
  readonly unit: string;
}

type Probe = () => Measurement[] | Promise<Measurement[]>;

const formatCount = (count: number) => count.toLocaleString("en-US");
const makeRandomData = (rows: number) => ({
  x: randomNormal(randomKey(0), [rows, 13]),
  y: randomNormal(randomKey(1), [rows]),
});

function measureMemory(name: string): Measurement {
  globalThis.gc?.();
  return { name, value: process.memoryUsage.rss() / 1e6, unit: "MB" };
}

/** Fits `map` for some steps, and calls `onMilestone` after a tenth of them and again at the end. */
async function trainMap(
  rows: number,
  steps: number,
  onMilestone: (step: number) => void,
): Promise<void> {
  const milestones = [steps / 10, steps];
  await map({ steps, validationFraction: 0 }).fit(makeRandomData(rows), {
    onProgress({ step }) {
      if (step >= milestones[0]) onMilestone(milestones.shift() as number);
    },
  });
}

const probeMemoryGrowth: Probe = async () => {
  const results: Measurement[] = [];
  await trainMap(10_000, 100_000, (step) =>
    results.push(measureMemory(`memory after ${formatCount(step)} steps`)),
  );
  return results;
};

const trainingProbe =
  (rows: number): Probe =>
  async () => {
    const times: number[] = [];
    const results: Measurement[] = [];
    await trainMap(rows, 50_000, (step) => {
      times.push(performance.now());
      if (step === 50_000)
        results.push(
          measureMemory(`memory in training on ${formatCount(rows)} rows of 14 numbers`),
        );
    });
    return [
      {
        name: `step on ${formatCount(rows)} rows`,
        value: (times[1] - times[0]) / 45_000,
        unit: "ms",
      },
      ...results,
    ];
  };

const predictionProbe =
  (rows: number): Probe =>
  async () => {
    const posterior = await mfvi({ steps: 10 }).fit(makeRandomData(100));
    posterior.predict(makeRandomData(rows).x).mean.at(0);
    return [
      {
        name: `peak memory for ${formatCount(rows)} predictions of 100 draws`,
        value: process.resourceUsage().maxRSS / 1e3,
        unit: "MB",
      },
    ];
  };

const compilationProbe =
  (name: string): Probe =>
  async () => {
    const step = await findWorkload(name).prepare();
    return [
      {
        name: `first ${name}, with tracing and compiling`,
        value: await millisecondsPerStep(step, 0),
        unit: "ms",
      },
    ];
  };

const probeLaplacePredictions: Probe = async () => [
  {
    name: "10,000 predictions of kfac-predict's posterior",
    value: await millisecondsPerStep(await kfacPredict(10_000), 0),
    unit: "ms",
  },
  {
    name: "peak memory for those, and for the fit",
    value: process.resourceUsage().maxRSS / 1e3,
    unit: "MB",
  },
];

const probeThreadOverhead: Probe = () => {
  const { device, threads: maxThreads } = deviceInfo();
  const cases = ["small-step", "leapfrog"].flatMap((name) =>
    [...new Set([1, maxThreads])].map((threads) => ({ name, threads })),
  );
  return mapSequentially(cases, async ({ name, threads }) => {
    setDevice(device, { threads });
    return {
      name: `${name} on ${threads} of ${maxThreads} threads`,
      value: await timeWorkload(findWorkload(name)),
      unit: "ms",
    };
  });
};

const probeIdleCpu: Probe = async () => {
  await millisecondsPerStep(await findWorkload("mlp-step").prepare(), 500);
  const before = process.cpuUsage();
  await setTimeout(1000);
  const { user, system } = process.cpuUsage(before);
  return [
    {
      name: "processor time in an idle second after training",
      value: (user + system) / 1000,
      unit: "ms",
    },
  ];
};

export const stepsPerSecond = async (): Promise<number> =>
  1000 / (await timeWorkload(findWorkload("mlp-step")));

/** Total throughput of several workers. With 0 workers per thread there is a single worker. */
const workerProbe =
  (workersPerThread: number): Probe =>
  async () => {
    const count = Math.max(workersPerThread * deviceInfo().threads, 1);
    const rates = await Promise.all(
      Array.from({ length: count }, () => once(new Worker(process.argv[1]), "message")),
    );
    const value = rates.reduce((total, [rate]) => total + rate, 0);
    return [
      {
        name: `mlp-step in ${count} worker${count > 1 ? "s" : ""}, all together`,
        value,
        unit: "steps/s",
      },
    ];
  };

/** Reads, infers and encodes a CSV file, as `fsvi fit` does before it trains. */
const loadingProbe =
  (rows: number, digits: number): Probe =>
  async () => {
    const folder = mkdtempSync(join(tmpdir(), "fsvi-"));
    try {
      const path = join(folder, "table.csv");
      const block = 1000;
      writeFileSync(path, formatCsv([Array.from({ length: 20 }, (_, k) => `x${k}`)]));
      const values = randomNormal(randomKey(0), [block, 20]).toArray<number[][]>();
      const text = formatCsv(values.map((row) => row.map((value) => value.toPrecision(digits))));
      for (let written = 0; written < rows; written += block) appendFileSync(path, text);

      const start = performance.now();
      const layout = inferLayout(await readTable(path));
      encodeData(fitEncoder(layout), layout.table);
      const name = `loading ${formatCount(rows)} rows of 20 numbers, ${Math.round(statSync(path).size / 1e6)} MB`;
      return [
        { name, value: performance.now() - start, unit: "ms" },
        { name: "peak memory for that", value: process.resourceUsage().maxRSS / 1e3, unit: "MB" },
      ];
    } finally {
      rmSync(folder, { recursive: true });
    }
  };

export const probes: Record<string, Probe> = {
  steps: probeMemoryGrowth,
  rows: trainingProbe(100_000),
  "ten times the rows": trainingProbe(1_000_000),
  predictions: predictionProbe(100_000),
  "ten times the predictions": predictionProbe(1_000_000),
  ...Object.fromEntries(
    ["mlp-step", "cnn-step", "gfsvi-step"].map((name) => [
      `compiling ${name}`,
      compilationProbe(name),
    ]),
  ),
  loading: loadingProbe(1_000_000, 6),
  "loading at full precision": loadingProbe(1_000_000, 17),
  "Laplace predictions": probeLaplacePredictions,
  threads: probeThreadOverhead,
  idling: probeIdleCpu,
  "one worker": workerProbe(0),
  "a worker per thread": workerProbe(1),
  "two workers per thread": workerProbe(2),
};
