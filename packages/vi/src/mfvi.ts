import { type Architecture, defineMethod, type MeanField, type Tap } from "@fsvi/model";
import {
  drawDeviation,
  expectedNll,
  isFactored,
  networkOptions,
  positive,
  setUpNetwork,
  variancesOf,
  weightPriorOption,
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
  treeMap,
} from "@fsvi/tensor-core";
import { z } from "zod";
import { weightKl, weightLawKl } from "./divergences/gaussian";
import {
  draws,
  fitVariational,
  separately,
  variationalOptions,
  variationalPresets,
} from "./variational";

/**
 * Draws each layer's outputs in place of its weights (Kingma et al., 2015). Each row has the right
 * distribution, and rows are independent, which makes the gradient far less noisy. Where a layer
 * shares weights its outputs are not independent, so there the weights are drawn.
 */
export function drawRowByRow(
  architecture: Architecture,
  q: MeanField,
  x: Tensor,
  key: Key,
): Tensor {
  const variances = variancesOf(q);
  const deviations = drawDeviation(q, foldIn(key, -1));
  const tap: Tap = (layer, input, run) => {
    if (!isFactored(layer))
      return layer.apply(
        treeMap((a, b) => add(a, b), q.mean[layer.name], deviations[layer.name]),
        input,
      );
    const deviation = sqrt(layer.apply(variances[layer.name], square(input)));
    const noise = randomNormal(
      foldIn(key, architecture.layers.indexOf(layer)),
      deviation.shape,
      architecture.dtype,
    );
    return add(run(input), mul(deviation, noise));
  };
  return architecture.apply(q.mean, x, { tap });
}

/**
 * Mean-field variational inference in weight space (Blundell et al., 2015). Over independent
 * Gaussians q it maximises
 *
 * ```math
 * \sum_i \mathbb{E}_q \log p(y_i \mid f(x_i; w)) - \beta \operatorname{KL}\big(q \,\|\, \mathcal{N}(0, vI)\big),
 * ```
 *
 * and predicts with draws of the network. A step costs about three times a plain one.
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
    weightPrior: weightPriorOption,
  }),
  presets: variationalPresets,
  fit(problem, options, context) {
    const setup = setUpNetwork(problem, options.network);
    const { likelihood } = setup;
    const law = options.weightPrior?.bind(setup.architecture);
    return fitVariational(
      setup,
      {
        linearized: false,
        terms: separately({
          expectedNll: (architecture, q, noise, batch, key) =>
            expectedNll(
              likelihood,
              noise,
              draws((k) => drawRowByRow(architecture, q, batch.x, k), options.trainingSamples, key),
              batch,
            ),
          divergence: (_, q, key) =>
            law ? weightLawKl(q, law, key) : weightKl(q, options.priorVariance),
        }),
      },
      options,
      context,
    );
  },
});
