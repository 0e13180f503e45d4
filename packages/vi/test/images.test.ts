// Every network method on images, through a network with batch normalisation and dropout.
import { dropout, ensemble, layeredNetwork, load, map, save, trainedNetwork } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import { bars, expectClose } from "#testing";
import { describe, expect, test } from "vitest";
import { dirichletFvi, fbnn, fsEb, fsvi, fSvgd, gfsvi, mfvi, studentTEb, svgd, vogn } from "../src";
import { drawWithLocalReparameterization } from "../src/mean-field/distribution";
import { isotropicGaussian } from "../src/mean-field/distribution";

const network = layeredNetwork({
  layers: [
    { type: "conv", filters: 8, padding: "same" },
    { type: "batchNorm", activation: "relu" },
    { type: "globalMaxPool" },
    { type: "dropout", rate: 0.1 },
    { type: "dense" },
  ],
});
const options = {
  network,
  steps: 400,
  batchSize: 16,
  optimizer: { type: "adam", learningRate: 0.03 },
};
const train = bars(1000);
const held = bars(32, 2);

describe.each(Object.entries({ map, ensemble, dropout, mfvi, fsvi, gfsvi }))("%s", (_, method) => {
  const own = { ...options, ...(method === ensemble && { members: 2 }) };

  test("learns to classify, predicts a row alone as it does in a batch, and survives saving", async () => {
    const posterior = await method(own).fit(train);
    const { label, probabilities } = posterior.predict(held.x);
    expect(label.filter((guess, i) => guess === held.y[i]).length).toBeGreaterThanOrEqual(30);
    expectClose(posterior.predict(held.x.slice(5, 6)).probabilities, probabilities[5], 1e-5);
    expect(load(save(posterior)).predict(held.x).probabilities).toEqual(probabilities);
    expect(posterior.predict(held.x.map((image) => image.flat())).probabilities).toEqual(
      probabilities,
    );
    expect(posterior.predict([]).label).toEqual([]);
  });

  test("learns a regression", async () => {
    const posterior = await method(own).fit({
      x: train.x,
      y: train.y.map((label) => 50 + 10 * label),
    });
    const errors = posterior
      .predict(held.x)
      .mean.map((mean, i) => (mean - 50 - 10 * held.y[i]) ** 2);
    // Guessing the mean would give 25.
    expect(errors.reduce((a, b) => a + b) / errors.length).toBeLessThan(8);
  });

  test("starts from a trained network", async () => {
    const plain = layeredNetwork({
      layers: [{ type: "conv", filters: 2 }, { type: "flatten" }, { type: "dense" }],
    });
    const weights = plain.build([6, 6, 1], 2).init(T.randomKey(5));
    const trained = trainedNetwork({
      network: plain,
      inputShape: [6, 6, 1],
      outputs: 2,
      weights,
      finalActivation: "softmax",
    });
    const quiet = method === dropout ? { rate: 1e-9 } : {};
    const posterior = await method({
      network: trained,
      steps: 2,
      validationFraction: 0,
      optimizer: { type: "adam", learningRate: 1e-6 },
      ...quiet,
    }).fit(train);
    expectClose(posterior.predict(held.x).probabilities, trained.predict(held.x), 2e-3);
  });
});

test.each([
  ["fbnn", fbnn({ ...options, trainingSamples: 4 })],
  ["f-svgd", fSvgd({ ...options, particles: 3 })],
  ["svgd", svgd({ ...options, particles: 3 })],
  ["fs-eb", fsEb({ ...options, klWeight: 1 })],
  ["student-t-eb", studentTEb({ ...options, klWeight: 1 })],
  ["vogn", vogn({ network, steps: 600, batchSize: 16, learningRate: 0.01 })],
  ...["map", "ensemble", "dropout", "mean-field", "radial", "rank-1"].map((family) => [
    `dirichlet-fvi, ${family}`,
    dirichletFvi({ ...options, family, members: 2, context: "data", contextPoints: 8 }),
  ]),
])("%s learns classes, and survives saving", async (_, method) => {
  const posterior = await method.fit(train);
  const { label, probabilities } = posterior.predict(held.x);
  expect(label.filter((guess, i) => guess === held.y[i]).length).toBeGreaterThanOrEqual(30);
  expect(load(save(posterior)).predict(held.x).probabilities).toEqual(probabilities);
});

test("a convolution's draws have the covariance across positions that shared weights give", () => {
  const net = layeredNetwork({
    layers: [{ type: "conv", filters: 1, size: 1 }, { type: "flatten" }],
  }).build([1, 2, 1], 2);
  const q = isotropicGaussian(T.treeMap(T.zerosLike, net.init(T.randomKey(0))), 1);
  const draws = T.vmap((key) =>
    T.squeeze(drawWithLocalReparameterization(net, q, T.tensor([[[[1], [2]]]]), key), 0),
  )(T.splitKeys(T.randomKey(1), 20_000));
  expectClose(T.div(T.gram(T.transpose(draws)), 20_000), [2, 3, 3, 5], 0.05);
});

test("bad images, and parts that do not suit the data, are named", async () => {
  const posterior = await map({ network, steps: 1 }).fit(train);
  expect(() => posterior.predict(T.zeros([2, 6, 5]))).toThrow(
    /\[2, 6, 5\], but images of \[n, 6, 6, 1\]/,
  );
  expect(() => posterior.predict(T.concat([T.zeros([1, 6, 6]), T.full([1, 6, 6], NaN)]))).toThrow(
    /NaN in image 1/,
  );
  await expect(fsvi({ context: "monochrome" }).fit({ x: [1, 2], y: [1, 2] })).rejects.toThrow(
    /is for images/,
  );
  const squashed = layeredNetwork({ layers: [{ type: "dense", activation: "tanh" }] });
  await expect(fsvi({ network: squashed }).fit({ x: [1, 2], y: [1, 2] })).rejects.toThrow(
    /ends in a dense layer/,
  );
});
