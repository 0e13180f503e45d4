import { bars, expectClose } from "#testing";
import { load, mlp, save, trainedNetwork } from "@fsvi/model";
import { nngpKernel } from "@fsvi/priors";
import { StandardKernel } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import { expect, test } from "vitest";
import { exactGp, nngp } from "../src";
import { heuristicLogits } from "../src/common/links";
import { trainedEnsemble } from "../src/infinite/trained-ensemble";
import head from "./fixtures/kernel-head-1.json";
import { asGiven, column } from "./support";

const kernel = nngpKernel({ depth: 1, biasVariance: 0 });
const data = {
  x: [
    [1, 0],
    [0, 1],
  ],
  y: [1, 2],
};

test("regression under the kernel is as by hand", async () => {
  const { mean, epistemicVariance } = (
    await exactGp({ ...asGiven, kernel, noiseVariance: 0.1 }).fit(data)
  ).predict([[1, 1]]);
  expectClose([mean, epistemicVariance], [2.25968224, 0.39063942], 1e-8);
});

test.each([
  ["argmax", [0.72875102, 0.2240983, 0.04715068]],
  ["pairwise", [0.77691875, 0.20216664, 0.0209146]],
])("the %s probabilities are as by hand", (type, expected) => {
  const probabilities = (mean) =>
    T.softmax(
      heuristicLogits({ type, noiseVariance: 0.025, temperature: 2 }, T.tensor([mean]), 0.1),
    );
  expectClose(probabilities([1, 0.5, 0]), expected, 1e-7);
  expectClose(probabilities([1, 0.5]).data()[0], T.normalCdf(Math.SQRT1_2), 1e-7);
});

test("an ensemble starts as the prior, and under its own kernel ends as the noiseless posterior", async () => {
  const standard = new StandardKernel(kernel, { center: T.zeros([2]), scale: T.ones([2]) }, 1);
  const at = (time) =>
    T.treeLeaves(
      trainedEnsemble({
        kernel: standard,
        tangent: standard,
        x: T.tensor(data.x),
        y: column(...data.y),
        time,
        link: { type: "draws" },
      }).latent(T.tensor([[1, 1]]), true),
    ).map((t) => t.item());
  const { mean, epistemicVariance } = (
    await exactGp({ ...asGiven, kernel, noiseVariance: 0 }).fit(data)
  ).predict([[1, 1]]);
  expectClose([at(0), at(1e6)], [0, 2, mean, epistemicVariance], 1e-10);
});

const few = { activations: ["relu"], depths: [2], weightVariances: [2], biasVariances: [0.09] };
const network = mlp({ hidden: [64], activation: "relu" });
const body = trainedNetwork({
  network,
  inputShape: [6, 6, 1],
  outputs: 5,
  weights: network.build([6, 6, 1], 5).init(T.randomKey(0)),
});

test.each([
  ["convolutions", { convolutional: true }],
  ["an ensemble's training", { trainingTime: 100, probabilities: "softmax" }],
  ["a network's features", { network: body, probabilities: "pairwise" }],
])("it learns images by %s, and is saved whole", async (_, options) => {
  const posterior = await nngp({ ...few, ...options }).fit(bars(80));
  const { x, y } = bars(30, 2);
  expect(posterior.predict(x).label.filter((label, i) => label === y[i]).length).toBeGreaterThan(
    27,
  );
  const loaded = load(save(posterior), { methods: [nngp] });
  expect([loaded.predict(x).probabilities, loaded.sampleFunctions(x)]).toEqual([
    posterior.predict(x).probabilities,
    posterior.sampleFunctions(x),
  ]);
});

test("a head in format 1 predicts as it did", () => {
  const { mean, variance } = load(Buffer.from(head.base64, "base64"), { methods: [nngp] }).predict(
    head.x,
  );
  expectClose([mean, variance], [head.mean, head.variance], 1e-5);
});
