import { createRequire } from "node:module";
import * as T from "@fsvi/tensor-core";
import { expectClose } from "#testing";
import { describe, expect, test } from "vitest";
import { dropout, ensemble, fromTfjs, load, map, save } from "../src";

const require = createRequire(import.meta.url);
const tf = { ...require("@tensorflow/tfjs-core"), ...require("@tensorflow/tfjs-layers") };
require("@tensorflow/tfjs-backend-cpu");
const L = tf.layers;

const random = (shape, seed) => tf.randomUniform(shape, -1, 1, "float32", seed);

/** Biases, scales and statistics start at 0 or 1, where a mistake would not show. */
function scrambled(model) {
  model.weights.forEach((variable, i) => {
    const values = tf.mul(random(variable.shape, i + 1), 0.6);
    variable.write(variable.name.includes("variance") ? tf.exp(values) : values);
  });
  return model;
}

const sequential = (inputShape, ...layers) =>
  scrambled(tf.sequential({ layers: [L.inputLayer({ inputShape }), ...layers] }));

function functional() {
  const input = tf.input({ shape: [7, 6, 2] });
  const trunk = L.conv2d({
    filters: 3,
    kernelSize: [3, 2],
    strides: 2,
    padding: "same",
    useBias: false,
  }).apply(input);
  const inner = tf.sequential({
    layers: [L.batchNormalization({ inputShape: [4, 3, 3] }), L.reLU({ maxValue: 6 })],
  });
  const sum = L.add().apply([trunk, inner.apply(trunk)]);
  const pools = [L.globalAveragePooling2d({}).apply(sum), L.globalMaxPooling2d({}).apply(trunk)];
  const outputs = L.softmax().apply(L.dense({ units: 3 }).apply(L.concatenate().apply(pools)));
  return scrambled(tf.model({ inputs: input, outputs }));
}

const ACTIVATIONS = [
  "relu",
  "relu6",
  "elu",
  "selu",
  "gelu",
  "swish",
  "mish",
  "tanh",
  "sigmoid",
  "softplus",
  "softsign",
  "linear",
];

const models = {
  functional,
  activations: () =>
    sequential(
      [4],
      ...ACTIVATIONS.map((activation) => L.dense({ units: 6, activation })),
      L.dense({ units: 1, activation: "sigmoid" }),
    ),
  pools: () =>
    sequential(
      [5, 6, 2],
      L.zeroPadding2d({
        padding: [
          [1, 0],
          [0, 2],
        ],
      }),
      L.upSampling2d({ size: [2, 1] }),
      L.conv2d({ filters: 2, kernelSize: 2 }),
      L.maxPooling2d({ poolSize: 3, strides: 2, padding: "same" }),
      L.averagePooling2d({ poolSize: [2, 3], padding: "same" }),
      L.leakyReLU({ alpha: 0.2 }),
      L.flatten(),
      L.dense({ units: 2 }),
    ),
  "no channel axis": () =>
    sequential(
      [3, 4],
      L.dense({ units: 4 }),
      L.layerNormalization({ center: false }),
      L.reshape({ targetShape: [6, 2] }),
      L.gaussianNoise({ stddev: 1 }),
      L.dropout({ rate: 0.5 }),
      L.flatten(),
      L.elu(),
      L.dense({ units: 3 }),
      L.activation({ activation: "softmax" }),
    ),
};

async function artifactsOf(model) {
  let artifacts;
  await model.save(
    tf.io.withSaveHandler(async (saved) => {
      artifacts = saved;
      return {};
    }),
  );
  return artifacts;
}

test.each(Object.keys(models))(
  "%s: a live or saved model gives TensorFlow.js's own outputs",
  async (name) => {
    const model = models[name]();
    const x = random([5, ...model.inputs[0].shape.slice(1)], 9);
    const expected = model.predict(x).arraySync();
    const networks = [fromTfjs(model), fromTfjs(await artifactsOf(model))];
    for (const network of networks) expectClose(network.predict(x), expected, 1e-5);
  },
);

test("quantised weights are decoded", async () => {
  const { modelTopology, weightSpecs } = await artifactsOf(sequential([2], L.dense({ units: 1 })));
  const quantized = [{ dtype: "float16" }, { dtype: "uint8", scale: 0.5, min: -1 }].map(
    (quantization, i) => ({ ...weightSpecs[i], quantization }),
  );
  const weightData = [Uint8Array.of(0, 0x3e, 0), Uint8Array.of(0xc0, 7)];
  expect(
    fromTfjs({ modelTopology, weightSpecs: quantized, weightData }).predict([[10, 1]]),
  ).toEqual([[15 - 2 + 2.5]]);
  expect(() => fromTfjs({ modelTopology, weightSpecs, weightData })).toThrow(
    /end after 5 bytes, within ".*kernel"/,
  );
});

test("what is not supported is named", () => {
  const shared = L.dense({ units: 2, name: "twice" });
  const input = tf.input({ shape: [2] });
  for (const [model, message] of [
    [
      sequential([3, 2], L.simpleRNN({ units: 2, name: "memory", recurrentInitializer: "zeros" })),
      /"memory" \(SimpleRNN\) is not supported/,
    ],
    [
      sequential(
        [6, 6, 1],
        L.conv2d({ filters: 1, kernelSize: 2, dilationRate: 2, name: "holes" }),
      ),
      /"holes".*dilation_rate \[2,2\]/,
    ],
    [
      sequential([2], L.dense({ units: 2, activation: "hardSigmoid" })),
      /activation "hard_sigmoid"/,
    ],
    [sequential([2], L.softmax({ name: "early" }), L.dense({ units: 2 })), /"early" has a softmax/],
    [sequential([2, 2], L.dense({ units: 2 })), /gives \[2,2\] for each example/],
    [
      tf.model({ inputs: input, outputs: shared.apply(shared.apply(input)) }),
      /"twice" is used more than once/,
    ],
    [Promise.resolve(), /awaited/],
  ]) {
    expect(() => fromTfjs(model)).toThrow(message);
  }
});

describe("starting from a trained model", () => {
  const model = functional();
  const x = random([12, 7, 6, 2], 3);
  const still = {
    network: fromTfjs(model),
    steps: 1,
    optimizer: { type: "sgd", learningRate: 1e-9 },
  };

  test.each([map, ensemble])(
    "keeps its predictions, its statistics and all its classes",
    async (method) => {
      const posterior = await method(still).fit({
        x,
        y: tf.oneHot(tf.zeros([12], "int32"), 3),
        task: "classification",
      });
      expect(posterior.classes).toEqual([0, 1, 2]);
      expectClose(
        load(save(posterior)).predict(x).probabilities,
        model.predict(x).arraySync(),
        1e-5,
      );
    },
  );

  test("needs the task and shapes that it was made for", async () => {
    const y = Array(12).fill(0);
    await expect(map(still).fit({ x, y })).rejects.toThrow(
      /ends in a softmax, which needs task: "classification"/,
    );
    await expect(
      map(still).fit({ x: T.zeros([12, 6, 7, 2]), y, task: "classification" }),
    ).rejects.toThrow(/images of \[n, 7, 6, 2\]/);
    await expect(
      map(still).fit({ x, y: y.map((_, i) => "ab"[i % 2]), task: "classification" }),
    ).rejects.toThrow(/to 3 outputs.*to 2/);
  });

  test("starts the noise at the network's own error, in the user's units", async () => {
    const regressor = sequential(
      [2],
      L.dense({ units: 3 }),
      L.dropout({ rate: 0.3 }),
      L.dense({ units: 1 }),
    );
    const rows = random([12, 2], 4);
    const data = { x: rows, y: tf.add(regressor.predict(rows), 30) };
    const options = { ...still, network: fromTfjs(regressor) };
    expectClose((await map(options).fit(data)).predict(rows).variance, Array(12).fill(900), 1e-4);
    expect(
      Math.min(...(await dropout(options).fit(data)).predict(rows).epistemicVariance),
    ).toBeGreaterThan(0);
  });
});

test("a tf.Tensor is copied as data of any type, and stays usable", async () => {
  const given = tf.tensor([[1, 0]], [1, 2], "bool");
  expect(T.tensor(given)).toEqual(T.tensor([[1, 0]], { dtype: "int32" }));
  expect(T.tensor(tf.scalar(0.5))).toEqual(T.scalar(0.5, "float32"));
  const labels = tf.tensor(["b", "a"]);
  const posterior = await map({ steps: 1 }).fit({
    x: tf.tensor([0, 1]),
    y: labels,
    task: "classification",
  });
  expect(posterior.predict(tf.tensor([0, 1])).logProb(labels)).toEqual(
    posterior.predict([0, 1]).logProb(["b", "a"]),
  );
  given.dispose();
  expect(() => T.tensor(given)).toThrow(/has been disposed/);
});
