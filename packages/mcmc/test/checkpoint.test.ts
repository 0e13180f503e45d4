import { readFileSync } from "node:fs";
import { mlp, save } from "@fsvi/model";
import { readSafetensors, writeSafetensors } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import { expect, test } from "vitest";
import {
  ellipticalSliceSampler,
  gpMcmc,
  pseudoMarginal,
  ulisse,
  hmcSampler,
  isgdSampler,
  metropolisSampler,
  nutsSampler,
  sample,
  sghmc,
  sghmcSampler,
  sgldSampler,
} from "../src";

const target = ({ x }) => T.mul(T.sum(T.square(x)), -0.5);
const noisy = (position, key) =>
  T.add(target(position), T.sum(T.mul(position.x, T.mul(T.randomNormal(key, [2]), 5))));
const start = { x: T.tensor([0.5, -1]) };
const lengths = { chains: 3, warmup: 30, draws: 6, thin: 2, seed: 4 };

const samplers = {
  metropolis: metropolisSampler(target),
  hmc: hmcSampler(target, { leapfrogSteps: 3 }),
  nuts: nutsSampler(target),
  slice: ellipticalSliceSampler(target),
  sgld: sgldSampler(noisy, { stepSize: 0.01 }),
  sghmc: sghmcSampler((p, key, given) => T.mul(noisy(p, key), given), {
    gibbs: { every: 7, draw: (_, key) => T.randomUniform(key, []) },
  }),
  isgd: isgdSampler(noisy),
};

/** A checkpoint from the middle of a chain, made by aborting there. */
async function stoppedAt(sampler, steps) {
  const controller = new AbortController();
  const saved = [];
  const watched = {
    ...sampler,
    isTraceable: false,
    step(...args) {
      // Outlasts a slice of time, so that the run looks at its signal.
      if (--steps === 0)
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), controller.abort() ?? 0, 0, 40);
      return sampler.step(...args);
    },
  };
  await expect(
    sample(watched, start, {
      ...lengths,
      signal: controller.signal,
      onCheckpoint: (bytes) => saved.push(bytes),
    }),
  ).rejects.toThrow(/abort/i);
  return saved.at(-1);
}

const summary = ({ draws, statistics, mixing }) => ({
  draws: draws.x.toArray(),
  statistics,
  mixing,
});

test.each(Object.keys(samplers))(
  "%s resumes to the same draws, from warm-up or after",
  async (name) => {
    const whole = summary(await sample(samplers[name], start, lengths));
    for (const steps of [12, 42 + 37]) {
      const resume = await stoppedAt(samplers[name], steps);
      const seen = [];
      expect(
        summary(
          await sample(samplers[name], start, {
            ...lengths,
            resume,
            onProgress: ({ step }) => seen.push(step),
          }),
        ),
      ).toEqual(whole);
      expect(seen[0]).toBe(steps);
    }
  },
);

test("a network's chains resume to the same model", async () => {
  const data = { x: [0, 1, 2, 3, 4], y: [0, 1, 0, -1, 0] };
  const options = {
    network: mlp({ hidden: [4] }),
    pretraining: { steps: 10 },
    chains: 2,
    warmup: 20,
    draws: 4,
    thin: 5,
    gibbsEvery: 3,
  };
  const saved = [];
  const whole = await sghmc({
    ...options,
    checkpointSeconds: 0,
    onCheckpoint: (bytes) => saved.push(bytes),
  }).fit(data);
  expect(saved.length).toBeGreaterThanOrEqual(3);
  for (const resume of saved.slice(0, 3))
    expect(save(await sghmc({ ...options, resume }).fit(data))).toEqual(save(whole));
  await expect(
    sghmc({ ...options, resume: saved[1] }).fit({ ...data, y: [3, 1, 0, 1, 3] }),
  ).rejects.toThrow(/other data/);
});

test("a checkpoint of another run, or a broken one, is refused", async () => {
  const resume = await stoppedAt(samplers.nuts, 50);
  await expect(sample(samplers.hmc, start, { ...lengths, resume })).rejects.toThrow(
    /checkpoint is of the run .*nuts/,
  );
  await expect(sample(samplers.nuts, start, { ...lengths, seed: 5, resume })).rejects.toThrow(
    /checkpoint is of the run/,
  );
  await expect(
    sample(samplers.nuts, start, { ...lengths, resume: resume.subarray(0, -3) }),
  ).rejects.toMatchObject({ name: "ModelFileError" });
});

test.each([{ step: 43 }, { chain: 3 }])(
  "a checkpoint past the end of its run is refused (%o)",
  async (change) => {
    const { metadata, readTensors } = readSafetensors(await stoppedAt(samplers.sgld, 12));
    const run = JSON.stringify({ ...JSON.parse(metadata.run), ...change });
    const resume = writeSafetensors({ metadata: { ...metadata, run }, tensors: readTensors() });
    await expect(sample(samplers.sgld, start, { ...lengths, resume })).rejects.toMatchObject({
      name: "ModelFileError",
      message: expect.stringMatching(/has no step/),
    });
  },
);

test.each(
  Object.entries(
    JSON.parse(readFileSync(new URL("fixtures/checkpoint-1.json", import.meta.url), "utf8")),
  ),
)("a checkpoint of %s in format 1 resumes", async (name, { bytes, firstChain }) => {
  const { draws } = await sample(samplers[name], start, {
    ...lengths,
    resume: Buffer.from(bytes, "base64"),
  });
  expect(draws.x.toArray()[0]).toEqual(firstChain);
});

test("too many draws are refused at once", () =>
  expect(sample(samplers.nuts, start, { draws: 1e8 })).rejects.toThrow(/Keep fewer draws/));

test.each([gpMcmc, pseudoMarginal, ulisse])(
  "the chains of a Gaussian process resume to the same model (%#)",
  async (factory) => {
    const data = { x: [0, 1, 2, 3, 4], y: [0, 1, 0, -1, 0] };
    const options = { chains: 2, warmup: 20, draws: 4, thin: 1 };
    const saved = [];
    const whole = await factory({
      ...options,
      checkpointSeconds: 0,
      onCheckpoint: (bytes) => saved.push(bytes),
    }).fit(data);
    expect(save(await factory({ ...options, resume: saved[1] }).fit(data))).toEqual(save(whole));
  },
);
