import { expectClose } from "#testing";
import { poisson, studentT } from "@fsvi/model";
import { conformanceChecks } from "@fsvi/model/conformance";
import { describe, test } from "vitest";
import { gpMcmc, multikernelGp, pseudoMarginal, sparseGpMcmc, ulisse } from "../src";

const short = { chains: 1, warmup: 18, draws: 6, thin: 2 };

describe.each(
  [
    gpMcmc(short),
    pseudoMarginal({
      ...short,
      warmup: 100,
      draws: 60,
      thin: 8,
      newtonSteps: 3,
      importanceSamples: 4,
    }),
    ulisse({ ...short, probes: 2 }),
    sparseGpMcmc({ ...short, inducingPoints: 16, steps: 150, leapfrogSteps: 4 }),
    multikernelGp({ ...short, shape: 4, rate: 0.5 }),
  ].map((method) => [method.name, method]),
)("%s", (_, method) => {
  test.each(conformanceChecks(method))("$name", ({ run }) => run());
});

describe("sparse-gp-mcmc by Gibbs sweeps", () => {
  // So short a random walk leaves the hyperparameters near their start, which must therefore be good.
  const method = sparseGpMcmc({
    ...short,
    draws: 30,
    thin: 1,
    scheme: "gibbs",
    inducingPoints: 16,
    steps: 300,
    leapfrogSteps: 4,
  });
  test.each(conformanceChecks(method))("$name", ({ run }) => run());
});

describe.each([gpMcmc, pseudoMarginal, sparseGpMcmc])(
  "with method %# each draw has its own likelihood",
  (factory) => {
    test.each([poisson(), studentT()])("(%#)", async (likelihood) => {
      const x = Array.from({ length: 30 }, (_, i) => i / 29);
      const posterior = await factory({
        likelihood,
        chains: 1,
        warmup: 100,
        draws: 20,
        thin: 2,
      }).fit({ x, y: x.map((v, i) => Math.round(10 + 30 * v) + (i % 3) - 1) });
      expectClose(posterior.predict([0.1, 0.9]).mean, [13, 37], 0.15);
    });
  },
);
