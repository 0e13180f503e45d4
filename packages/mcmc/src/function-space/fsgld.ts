import { defineMethod, type Weights } from "@fsvi/model";
import { setUpNetwork } from "@fsvi/model/authoring";
import { splitKey } from "@fsvi/tensor-core";
import { z } from "zod";
import { chainLength } from "../chains/plan";
import { fitNetworkChains } from "../networks/fit";
import { chainPresets, langevinOptions, langevinStepSizeOption } from "../networks/options";
import { averageNoise, trainStarts } from "../networks/starts";
import type { Position } from "../networks/target";
import { sgldSampler } from "../samplers/sgld";
import { stochasticOptions } from "../samplers/stochastic";
import {
  createFunctionSpaceLogDensity,
  estimateLogPrior,
  type FunctionSpaceModel,
} from "./log-density";
import { buildMeasurementPool, measurementOptions } from "./measurements";
import { chooseStepSize } from "./step-size";

/**
 * Functional Langevin dynamics (Wu, Xuan and Lu, 2024): {@link sgld} with a Gaussian process in place of a prior
 * on the weights. With g the network at M random inputs, where the prior is N(m, K), it follows
 *
 * ```math
 * \log p(w) = \tfrac{N}{n} \sum_\text{batch} \log p(y_i \mid f(x_i; w)) - \tfrac12 (g - m)^\top K^{-1} (g - m).
 * ```
 *
 * That is the Gaussian process's posterior only if g is affine in w, since no Jacobian enters. No prior confines the
 * weights, so a longer chain gets a shorter default step. A step costs one gradient on the batch and the M points.
 */
export const fsgld = defineMethod({
  name: "fsgld",
  summary: "Langevin dynamics under a Gaussian-process prior on the function",
  tasks: ["regression", "classification"],
  schema: z.strictObject({
    ...langevinOptions,
    ...measurementOptions,
    stepSize: langevinStepSizeOption,
    ...stochasticOptions,
  }),
  presets: {
    ...chainPresets,
    images: { ...chainPresets.images, prior: "features", context: "augmented" },
  },
  async fit(problem, options, { key, monitor }) {
    const { batchSize, temperature, schedule } = options;
    const setup = setUpNetwork(problem, options.network);
    const [priorKey, startKey, stepKey, runKey] = splitKey(key, 4);
    const measurements = await buildMeasurementPool(problem, setup.architecture, options, {
      key: priorKey,
      monitor,
    });
    const model: FunctionSpaceModel = {
      forward: (weights, x) => setup.architecture.applyToBatch(weights, x).output,
      measurements,
    };
    const trained = await trainStarts(
      setup,
      options,
      { key: startKey, monitor },
      (weights, setKey) => estimateLogPrior(model, weights, setKey),
    );

    const noise = averageNoise(trained);
    const starts = trained.map(({ weights }) => weights);
    const logDensity = createFunctionSpaceLogDensity(setup, model, { noise, batchSize });
    const sizes = { batchSize, rows: problem.x.shape[0], steps: chainLength(options) };
    const stepSize = options.stepSize ?? chooseStepSize(logDensity, model, starts, sizes, stepKey);
    const sampler = sgldSampler(logDensity, { stepSize, temperature, schedule });

    // The noise is fixed and the prior has no coordinates of its own, so a position is just the weights.
    const target = {
      setup,
      toParams: (position: Position) => ({ weights: position as Weights, noise }),
    };
    const fitted = await fitNetworkChains(target, sampler, starts, options, {
      key: runKey,
      monitor,
    });
    const priorKernels = measurements.prior.kernels?.map((kernel) => kernel.toJSON());
    return { ...fitted, diagnostics: { ...fitted.diagnostics, priorKernels } };
  },
});
