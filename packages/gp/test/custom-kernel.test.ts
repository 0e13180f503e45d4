import { expectClose } from "#testing";
import { rbf, sum } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import { describe, expect, test } from "vitest";
import { exactGp, gpCg, svgp, swsgp } from "../src";
import { column, plain } from "./support";

/** The RBF kernel as a user might write it: a class, whose `withParams` needs every parameter. */
class StrictKernel {
  kind = "kernel";

  constructor(logs = { variance: T.scalar(0), lengthscale: T.scalar(0) }) {
    this.logs = logs;
  }

  gram(a, b = a) {
    const lengthscale = T.exp(this.logs.lengthscale);
    const distances = T.squaredDistance(T.div(a, lengthscale), T.div(b, lengthscale));
    return T.exp(T.sub(this.logs.variance, T.mul(distances, 0.5)));
  }

  diagonal(a) {
    return T.broadcastTo(T.exp(this.logs.variance), [a.shape[0]]);
  }

  features(a, count, key) {
    return rbf().withParams(this.logs).features(a, count, key);
  }

  params() {
    return this.logs;
  }

  withParams(params) {
    expect(Object.keys(params).sort()).toEqual(["lengthscale", "variance"]);
    return new StrictKernel(params);
  }

  scaledTo() {
    return this;
  }

  toJSON() {
    return { type: "strict" };
  }
}

const x = Array.from({ length: 10 }, (_, i) => i / 2);
const regression = { x, y: x.map((t, i) => Math.sin(t) + 0.3 * Math.sin(i * i)) };
const classification = { x, y: x.map((t) => Number(Math.sin(2 * t) > 0)), task: "classification" };
const sparse = { inducingPoints: 4, steps: 2 };

describe.each([true, false])("with optimize %s, a strict kernel acts as rbf", (optimize) => {
  test.each([
    ["exactGp", exactGp, { maxIterations: 2 }, regression],
    ["exactGp with Laplace", exactGp, { maxIterations: 2 }, classification],
    ["exactGp with EP", exactGp, { maxIterations: 1, approximation: "ep" }, classification],
    ["gpCg", gpCg, { optimizeRows: 8, steps: 1, preconditioner: "spectral" }, regression],
    ["gpCg with exact variances", gpCg, { varianceNeighbors: "all" }, classification],
    ["svgp", svgp, sparse, regression],
    ["swsgp", swsgp, { ...sparse, neighbors: 2 }, regression],
    ["diagonal swsgp", swsgp, { ...sparse, neighbors: 2, covariance: "diagonal" }, classification],
  ])("in %s", async (_, factory, options, data) => {
    async function summarizeFit(kernel) {
      const posterior = await factory({ ...options, optimize, kernel }).fit(data);
      const { mean, probabilities } = posterior.predict([1.2]);
      const kernels = [...posterior.kernels, ...(posterior.kernelDraws?.().flat() ?? [])];
      return [
        mean ?? probabilities,
        posterior.sampleFunctions([1.2], { count: 2 }),
        posterior.pathwise?.({ count: 2, features: 10 })([1.2]) ?? [],
        kernels.map((fitted) => fitted.params().lengthscale.item()),
      ];
    }
    const expected = await summarizeFit(rbf({ variance: 1, lengthscale: 1 }));
    expectClose(await summarizeFit(new StrictKernel()), expected, 1e-4);
  });
});

test("changing some hyperparameters passes the others too", () => {
  const kernel = plain(sum(new StrictKernel(), new StrictKernel()));
  const changed = kernel.withParams({ "0.variance": T.scalar(Math.log(3)) });
  expectClose(changed.diagonal(column(0)), 4);
});

test.each([
  ["exactGp", exactGp, {}],
  ["gpCg", gpCg, { optimizeRows: 8, steps: 1 }],
  ["svgp", svgp, sparse],
])("%s classifies with a kernel that has nothing to fit", async (_, factory, options) => {
  const kernel = rbf({ variance: 1, lengthscale: 1, fixed: ["variance", "lengthscale"] });
  const predict = async (optimize) =>
    (await factory({ ...options, kernel, optimize }).fit(classification)).predict(x).probabilities;
  expect(await predict(true)).toEqual(await predict(false));
});
