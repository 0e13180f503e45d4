import { type Architecture, defineMethod, type MeanField } from "@fsvi/model";
import {
  dense,
  expectedNll,
  networkOptions,
  positive,
  setUpNetwork,
  variancesOf,
} from "@fsvi/model/internal";
import {
  add,
  foldIn,
  type Key,
  mul,
  randomNormal,
  sqrt,
  square,
  type Tensor,
} from "@fsvi/tensor-core";
import { z } from "zod";
import { weightKl } from "./divergences/gaussian";
import { draws, fitVariational, variationalOptions } from "./variational";

/**
 * Draws each layer's outputs in place of its weights (Kingma et al., 2015). Each row has the right
 * distribution, and rows are independent, which makes the gradient far less noisy.
 */
export function drawRowByRow(
  architecture: Architecture,
  q: MeanField,
  x: Tensor,
  key: Key,
): Tensor {
  const variances = variancesOf(q);
  return architecture.apply(q.mean, x, (layer, input, run) => {
    const deviation = sqrt(dense(variances[layer.name], square(input)));
    const noise = randomNormal(
      foldIn(key, architecture.layers.indexOf(layer)),
      deviation.shape,
      architecture.dtype,
    );
    return add(run(input), mul(deviation, noise));
  });
}

/**
 * Mean-field variational inference in weight space (Blundell et al., 2015). It maximises
 * Σ E_q log p(yᵢ | f(xᵢ; w)) − β KL(q ‖ N(0, v I)) over independent Gaussians q, and predicts with
 * draws of the network. A step costs about three times a plain one.
 */
export const mfvi = defineMethod({
  name: "mfvi",
  summary: "Mean-field variational inference over the weights",
  tasks: ["regression", "classification"],
  schema: z.strictObject({
    ...networkOptions({
      steps: 10_000,
      validationFraction: 0,
      network: { hidden: [50], activation: "relu" },
    }),
    ...variationalOptions({ initialVariance: 1e-5 }),
    priorVariance: positive.default(1).describe("v, of the prior on each weight."),
    klWeight: positive
      .default(1)
      .describe("β. Below 1 it tempers the prior, and is no longer a bound on the evidence."),
  }),
  fit(problem, options, context) {
    const setup = setUpNetwork(problem, options.network);
    const { architecture, likelihood } = setup;
    return fitVariational(
      setup,
      {
        linearized: false,
        expectedNll: (q, noise, batch, key) =>
          expectedNll(
            likelihood,
            noise,
            draws((k) => drawRowByRow(architecture, q, batch.x, k), options.trainingSamples, key),
            batch,
          ),
        divergence: (q) => mul(weightKl(q, options.priorVariance), options.klWeight),
      },
      options,
      context,
    );
  },
});
