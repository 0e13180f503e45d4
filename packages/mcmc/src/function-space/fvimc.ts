import { defineMethod, gaussianWeights, OptionError } from "@fsvi/model";
import {
  networkPresets,
  type NetworkSetup,
  scoreHeldOut,
  setUpNetwork,
  splitRows,
} from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { drawBatch } from "../networks/target";
import { fvimcSchema } from "./fvimc-options";
import { buildMeasurementPool } from "./measurements";
import { createMappedWeights, mappedWeightsFormat } from "./representation";
import { initVariationalParams, runStages } from "./stages";

const selectRows = (setup: NetworkSetup, rows: Tensor): NetworkSetup => ({
  ...setup,
  data: T.treeMap((values) => T.gather(values, rows), setup.data),
});

/**
 * Functional variational inference and Langevin sampling in turn, after "Bridging the Gap between Variational Inference
 * and Stochastic Gradient MCMC in Function Space" (2024), a paper that was under double-blind review for ICLR 2025.
 * The model is a mean-field network whose outputs go through invertible maps, g = H(f(x; w), x). A variational stage
 * minimises, at M random inputs,
 *
 * ```math
 * -\mathbb{E}_q \log p(y \mid g) + W_1(q, p) + |\operatorname{var}_q g - \operatorname{var}_p g|.
 * ```
 *
 * A chain like that of {@link fsgld} follows, and one more map is fitted so that q explains its draws. The objective
 * is no evidence bound, and its posterior is narrower than Bayes' rule gives. A step costs a pass for each draw.
 */
export const fvimc = defineMethod({
  name: "fvimc",
  summary: "Wasserstein variational inference and Langevin sampling in turn, in function space",
  tasks: ["regression", "classification"],
  schema: fvimcSchema,
  format: mappedWeightsFormat,
  presets: {
    images: {
      optimizer: networkPresets.images.optimizer,
      initialVariance: 1e-6,
      trainingSamples: 4,
      prior: "features",
      context: "augmented",
      predictiveSamples: 10,
    },
    trained: { ...networkPresets.trained, steps: 500, initialVariance: 1e-6 },
  },
  async fit(problem, options, { key, monitor }) {
    const fullSetup = setUpNetwork(problem, options.network);
    const { architecture, likelihood } = fullSetup;
    if (Object.keys(architecture.statistics).length > 0)
      throw new OptionError("fvimc needs a network without batch normalisation.");
    const [priorKey, rowsKey, initKey, stagesKey, predictKey] = T.splitKey(key, 5);
    const { training, heldOut } = splitRows(
      problem.x.shape[0],
      options.validationFraction,
      rowsKey,
      problem.groups,
    );
    const setup = selectRows(fullSetup, training);
    const trainingProblem = {
      ...problem,
      x: T.gather(problem.x, training),
      y: T.gather(problem.y, training),
      groups: setup.data.groups,
    };
    const measurements = await buildMeasurementPool(trainingProblem, architecture, options, {
      key: priorKey,
      monitor,
    });

    const start = initVariationalParams(setup, options.initialVariance, initKey);
    const { params, maps, lossTrace, warnings } = await runStages(
      setup,
      measurements,
      start,
      options,
      { key: stagesKey, monitor },
    );

    const gaussian = gaussianWeights(architecture, params.q, {
      linearized: false,
      samples: options.predictiveSamples,
      key: predictKey,
    });
    const representation = createMappedWeights(gaussian, architecture, maps, options.mapHidden);
    const calibrateNoise = T.jit(() => {
      const validationSet = drawBatch(selectRows(fullSetup, heldOut), Infinity);
      return scoreHeldOut(representation, likelihood, params.noise, validationSet).likelihoodParams;
    });
    const samplingStages = (options.stages - 1) / 2;
    return {
      representation,
      likelihoodParams: heldOut.size > 0 ? calibrateNoise() : params.noise,
      diagnostics: {
        steps: (samplingStages + 1) * options.steps + samplingStages * options.samplingSteps,
        lossTrace,
        priorKernels: measurements.prior.kernels?.map((kernel) => kernel.toJSON()),
        warnings,
      },
    };
  },
});
