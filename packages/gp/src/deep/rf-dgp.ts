import { defineMethod } from "@fsvi/model";
import { z } from "zod";
import { addWarning, describeUnusedOption } from "../common/warnings";
import { fitStack, stackOptions } from "./fit";
import { designOptions, randomFeatureProcess } from "./random-features";
import { createStackFormat } from "./stack";

/**
 * A deep Gaussian process by random features (Cutajar, Bonilla, Michiardi and Filippone, 2017). Each layer is
 * F ← Φ(F Ω) W, with independent Gaussians over W and by default over Ω. It maximises
 *
 * ```math
 * \tfrac{N}{B} \sum_\text{batch} \mathbb{E}_q \log p(y_i \mid F(x_i)) - \operatorname{KL}\big(q(W, \Omega) \,\|\, p(W, \Omega)\big),
 * ```
 *
 * with the last layer integrated out. A step is matrix products alone. For B rows and J frequencies it costs B J for
 * each input and output of a layer.
 */
export const rfDgp = defineMethod({
  name: "rf-dgp",
  summary: "A deep Gaussian process by random features",
  tasks: ["regression", "classification"],
  schema: z.strictObject({
    ...stackOptions,
    ...designOptions,
    frozenShare: z
      .number()
      .min(0)
      .lt(1)
      .default(0.2)
      .describe(
        "The share of the steps, at the start, in which the kernels' hyperparameters and the noise are frozen.",
      ),
  }),
  format: createStackFormat(randomFeatureProcess),
  presets: {
    images: {
      hidden: [50],
      features: 500,
      feedForward: false,
      optimizer: { type: "adam", learningRate: 0.003 },
      steps: 5000,
      predictiveSamples: 20,
    },
  },
  async fit(problem, options, context) {
    const fitted = await fitStack(randomFeatureProcess, problem, options, context);
    const ignoresOrder = options.kernel === "rbf" && options.order !== 1;
    if (!ignoresOrder) return fitted;
    return addWarning(fitted, describeUnusedOption("order", "with the rbf kernel"));
  },
});
