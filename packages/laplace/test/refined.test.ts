import { expectClose } from "#testing";
import { affineFlow, radialFlow, refine } from "@fsvi/flows";
import { adam, gaussian, load, mlp, save } from "@fsvi/model";
import { gaussianWeightPrior, hierarchicalWeightPrior } from "@fsvi/priors";
import { expect, test } from "vitest";
import { laplace, refinedLaplace } from "../src";

const data = { x: [0, 1, 2], y: [1, 2, 2] };
const linear = {
  network: mlp({ hidden: [] }),
  likelihood: gaussian({ noiseVariance: 0.25 }),
  standardize: false,
  structure: "full",
  tune: "none",
  steps: 1500,
};

test.each(["last-layer", "all"])(
  "refining %s moves to the posterior under the target's own prior",
  async (subset) => {
    const even = { x: [-1, 0, 1], y: [1, 2, 3] };
    const base = await laplace({ ...linear, subset }).fit(even);
    const refined = await refine(base, even, {
      flow: affineFlow(),
      priorPrecision: 12,
      steps: 6000,
      optimizer: adam(),
      predictiveSamples: 4000,
    });
    const { mean, epistemicVariance } = load(save(refined)).predict([0, 1]);
    expectClose(mean, [1, 1.4], 0.03);
    expectClose(epistemicVariance, [1 / 24, 1 / 24 + 1 / 20], 0.12, 0);
    expect(refined.method).toBe("refined-laplace");
  },
);

test("an exact posterior is left as it is", async () => {
  const options = {
    ...linear,
    priorPrecision: 2,
    predictiveSamples: 4000,
    refinement: { flow: radialFlow() },
  };
  const { mean, epistemicVariance } = (await refinedLaplace(options).fit(data)).predict([0, 3]);
  expectClose(mean, [152 / 164, 440 / 164], 0.03);
  expectClose(epistemicVariance, [22 / 164, 76 / 164], 0.12, 0);
});

test("a Gaussian weight prior gives each tensor its own precision", async () => {
  const [{ name }] = linear.network.build([1], 1).layers;
  const weightPrior = gaussianWeightPrior({ variance: { [name]: { weight: 0.5, bias: 0.25 } } });
  const posterior = await laplace({ ...linear, weightPrior }).fit(data);
  expectClose(posterior.priorPrecision, [2, 4]);
  expectClose(
    [posterior.predict([0]).mean, posterior.predict([0]).epistemicVariance],
    [152 / 208, 22 / 208],
    1e-3,
  );
  await expect(laplace({ weightPrior, network: linear.network }).fit(data)).rejects.toThrow(
    /needs tune: "none"/,
  );
  await expect(
    laplace({ ...linear, weightPrior: hierarchicalWeightPrior() }).fit(data),
  ).rejects.toThrow(/needs a Gaussian weightPrior/);
});
