import { expectClose } from "#testing";
import { affineFlow, refine } from "@fsvi/flows";
import { adam, gaussian, mlp } from "@fsvi/model";
import { gaussianWeightPrior, hierarchicalWeightPrior } from "@fsvi/priors";
import { expect, test } from "vitest";
import { mfvi, svgd, vogn } from "../src";

const network = mlp({ hidden: [] });
const perTensor = (weight, bias) => ({ [network.build([1], 1).layers[0].name]: { weight, bias } });
const common = {
  network,
  likelihood: gaussian({ noiseVariance: 1 }),
  standardize: false,
  steps: 6000,
};
const data = { x: [-1, 1], y: [3, 7] };
const priors = {
  gaussian: gaussianWeightPrior({ variance: perTensor(0.5, 0.125) }),
  // So many degrees of freedom make it the same Gaussian, by way of its density.
  hierarchical: hierarchicalWeightPrior({ shape: 1000, rate: perTensor(500, 125) }),
};

test.each([
  ["mfvi", mfvi, "gaussian", { predictiveSamples: 4000, trainingSamples: 8 }],
  ["mfvi", mfvi, "hierarchical", { predictiveSamples: 4000, trainingSamples: 8 }],
  ["svgd", svgd, "hierarchical", { particles: 100, steps: 1500 }],
  [
    "vogn",
    vogn,
    "gaussian",
    { predictiveSamples: 4000, curvature: "gauss-newton", damping: 0, trainingSamples: 8 },
  ],
])("%s gives the posterior of a linear model (%#)", async (_, factory, prior, options) => {
  const { mean, epistemicVariance } = (
    await factory({ ...common, ...options, weightPrior: priors[prior] }).fit(data)
  ).predict([0, 1]);
  expectClose(mean, [1, 2], 0.04);
  expectClose(epistemicVariance, [0.1, 0.35], 0.15, 0);
});

test("vogn refuses a prior that is not Gaussian", () =>
  expect(vogn({ ...common, weightPrior: priors.hierarchical }).fit(data)).rejects.toThrow(
    /needs a Gaussian weightPrior/,
  ));

test("a flow refines a mean-field posterior that stopped short", async () => {
  const base = await mfvi({ ...common, steps: 10, initialVariance: 0.01 }).fit(data);
  const refined = await refine(base, data, {
    flow: affineFlow(),
    priorPrecision: 2,
    steps: 8000,
    optimizer: adam({ learningRate: 0.02 }),
    predictiveSamples: 4000,
  });
  expectClose(refined.predict([0, 1]).mean, [2.5, 3.5], 0.04);
  expectClose(refined.predict([0, 1]).epistemicVariance, [0.25, 0.5], 0.15, 0);
});
