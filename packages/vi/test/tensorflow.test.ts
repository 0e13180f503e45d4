import { createRequire } from "node:module";
import { expectClose } from "#testing";
import { expect, test } from "vitest";
import { fitOn } from "./tensorflow-fit";

const require = createRequire(import.meta.url);
const tf = require("@tensorflow/tfjs-core");
require("@tensorflow/tfjs-backend-cpu");
require("@tensorflow/tfjs-backend-wasm");

test.each(["cpu", "wasm"])(
  "on the %s backend fsvi follows the js device, learns, and leaks nothing in 1,000 steps",
  async (backend) => {
    await tf.setBackend(backend);
    expectClose(
      (await fitOn(tf, 30)).probabilities,
      (await fitOn(undefined, 30)).probabilities,
      1e-4,
    );
    const { live, accuracy } = await fitOn(tf, 1000);
    expect(accuracy).toBeGreaterThan(0.9);
    // It can fall, as the constants of earlier programs are collected.
    expect(Math.max(...live)).toBe(live[0]);
  },
);
