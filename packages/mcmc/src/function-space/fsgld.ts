import { defineMethod, type Weights } from "@fsvi/model";
import { setUpNetwork } from "@fsvi/model/internal";
import { splitKey } from "@fsvi/tensor-core";
import { z } from "zod";
import { chainPresets, fitChains } from "../networks/fit";
import { langevinOptions, stepSizeOption } from "../networks/langevin";
import { pooledNoise, startsOf } from "../networks/starts";
import type { Position } from "../networks/target";
import { sgldSampler } from "../samplers/sgld";
import { stochasticOptions } from "../samplers/stochastic";
import { functionLogDensity, functionLogPrior, type Functions } from "./energy";
import { measurementOptions, measurementsOf } from "./measurements";
import { defaultStep } from "./step-size";

/**
 * Functional Langevin dynamics (Wu, Xuan and Lu, 2024): {@link sgld} with a Gaussian process in place of a prior
 * on the weights. With g the network at M random inputs, where the prior is N(m, K), it follows
 *
 * ```math
 * \log p(w) = \tfrac{N}{n} \sum_\text{batch} \log p(y_i \mid f(x_i; w)) - \tfrac12 (g - m)^\top K^{-1} (g - m).
 * ```
 *
 * That is the posterior of the process only if g is affine in w, since no Jacobian enters. Nothing holds the
 * weights, so a longer chain gets a shorter default step. A step costs one gradient on the batch and the M points.
 */
export const fsgld = defineMethod({
  name: "fsgld",
  summary: "Langevin dynamics under a Gaussian-process prior on the function",
  tasks: ["regression", "classification"],
  schema: z.strictObject({
    ...langevinOptions,
    ...measurementOptions,
    stepSize: stepSizeOption,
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
    const measurements = await measurementsOf(problem, setup.architecture, options, {
      key: priorKey,
      monitor,
    });
    const functions: Functions = (weights, x) => setup.architecture.applyToBatch(weights, x).output;
    const members = await startsOf(
      setup,
      options,
      { key: startKey, monitor },
      functionLogPrior(functions, measurements),
    );

    const noise = pooledNoise(members);
    const starts = members.map(({ weights }) => weights);
    const logDensity = functionLogDensity(setup, functions, measurements, { noise, batchSize });
    const size = {
      batchSize,
      rows: problem.x.shape[0],
      steps: options.warmup + options.draws * options.thin,
    };
    const stepSize =
      options.stepSize ??
      defaultStep(logDensity, { functions, measurements }, starts, size, stepKey);
    const sampler = sgldSampler((position: Position, k) => logDensity(position as Weights, k), {
      stepSize,
      temperature,
      schedule,
    });
    const memberAt = (position: Position) => ({ weights: position as Weights, noise });
    const fitted = await fitChains({ setup, memberAt }, sampler, starts, options, {
      key: runKey,
      monitor,
    });
    return {
      ...fitted,
      diagnostics: {
        ...fitted.diagnostics,
        priorKernels: measurements.prior.kernels?.map((kernel) => kernel.toJSON()),
      },
    };
  },
});
