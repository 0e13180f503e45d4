// A whole fit on a TensorFlow.js backend. It needs no test runner, so that a browser can run it too.
import { layeredNetwork } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import { fsvi } from "../src";

const network = layeredNetwork({
  layers: [
    { type: "conv", filters: 3 },
    { type: "maxPool", activation: "tanh" },
    { type: "flatten" },
    { type: "dense" },
  ],
});

/** Fits which half of an image is brighter, and watches the count of live tensors on the way. */
export async function fitOn(tf, steps) {
  T.setDevice(...(tf ? ["tensorflow", { tf }] : ["js"]));
  const x = T.randomNormal(T.randomKey(0), [96, 6, 6]);
  const [top, bottom] = T.unstack(T.sum(T.reshape(x, [96, 2, 18]), -1), 1);
  const y = T.less(top, bottom).toArray();
  const live = [];
  const method = fsvi({
    network,
    steps,
    batchSize: 16,
    contextPoints: 4,
    validationFraction: 0,
    optimizer: { type: "adam" },
  });
  const onProgress = ({ step }) => step > 0 && live.push(tf?.memory().numTensors);
  const { label, probabilities } = (
    await method.fit({ x, y, task: "classification" }, { onProgress })
  ).predict(x);
  return { live, probabilities, accuracy: label.filter((guess, i) => guess === y[i]).length / 96 };
}
