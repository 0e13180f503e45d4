import { rbf } from "@fsvi/priors";
import { expect, test } from "vitest";
import { gpMcmc, multikernelGp, pseudoMarginal, sparseGpMcmc, ulisse } from "../src";

/** As a user's own kernel may be: its `withParams` needs every parameter. */
const requireAllParams = (kernel) => ({
  ...kernel,
  withParams(params) {
    expect(Object.keys(params).sort()).toEqual(Object.keys(kernel.params()).sort());
    return requireAllParams(kernel.withParams(params));
  },
  scaledTo: (scales) => requireAllParams(kernel.scaledTo(scales)),
});

const x = [0, 1, 2, 3, 4, 5];
const regression = { x, y: x.map(Math.sin) };
const classification = { x, y: x.map((value) => value > 2), task: "classification" };
const sparse = { inducingPoints: 3, steps: 5, leapfrogSteps: 2 };

test.each([
  ["gpMcmc", gpMcmc, {}, regression],
  ["gpMcmc with a fixed kernel, for regression", gpMcmc, { scheme: "fixed" }, regression],
  ["gpMcmc with a fixed kernel, for classification", gpMcmc, { scheme: "fixed" }, classification],
  ["pseudoMarginal", pseudoMarginal, {}, classification],
  ["sparseGpMcmc", sparseGpMcmc, sparse, regression],
  ["sparseGpMcmc with a fixed kernel", sparseGpMcmc, { ...sparse, optimize: false }, regression],
  ["ulisse", ulisse, {}, regression],
  ["multikernelGp", multikernelGp, {}, classification],
])("%s gives a kernel all of its parameters", async (_, factory, options, data) => {
  async function fitAndPredict(kernel) {
    const kernelOption = factory === multikernelGp ? { kernels: [kernel] } : { kernel };
    const lengths = { chains: 1, warmup: 2, draws: 4, thin: 1 };
    const posterior = await factory({ ...options, ...kernelOption, ...lengths }).fit(data);
    const { mean, probabilities } = posterior.predict([0.5]);
    return { mean, probabilities, draws: JSON.stringify(posterior.kernelDraws()) };
  }
  expect(await fitAndPredict(requireAllParams(rbf()))).toEqual(await fitAndPredict(rbf()));
});
