import { type Architecture, defineMethod, OptionError, type Weights } from "@fsvi/model";
import { networkPresets, positive, setUpNetwork, weightPriorOption } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { particleDirections, particleKernel } from "./flows";
import { fitSwarm, particleOptions } from "./swarm";

const schema = z.strictObject({
  ...particleOptions,
  priorPrecision: positive.default(1).describe("δ, of the prior N(0, 1/δ) on each weight."),
  weightPrior: weightPriorOption,
  kernel: z
    .enum(["weights", "outputs", "activations"])
    .default("weights")
    .describe(
      "What the particles are compared by. The last two are for the svgd flow, cost n times more, and were not found to help.",
    ),
});

const asRows = (tree: unknown) =>
  T.concat(
    T.treeLeaves(tree).map((leaf) => T.reshape(leaf, [leaf.shape[0], -1])),
    1,
  );

function shapedLike(weights: Weights, rows: Tensor): Weights {
  let end = 0;
  return T.treeMap(
    (leaf) => T.reshape(T.slice(rows, end, (end += leaf.size / leaf.shape[0]), 1), leaf.shape),
    weights,
  );
}

function featuresOf(
  architecture: Architecture,
  weights: Weights,
  x: Tensor,
  hidden: boolean,
): Tensor {
  const ofOne = (own: Weights) => {
    const inputs: Tensor[] = [];
    const { output } = architecture.applyToBatch(own, x, {
      tap: (_, input, run) => (inputs.push(input), run(input)),
    });
    return [output, ...(hidden ? inputs.slice(1) : [])];
  };
  return asRows(T.vmap(ofOne)(weights));
}

/** SVGD under a kernel on features φ of the weights. Particle i is pushed through each other particle's Jacobian. */
export function directionsByFeatures(
  features: (weights: Weights) => Tensor,
  weights: Weights,
  scores: Tensor,
): Tensor {
  const [phi, pullback] = T.vjp(features, weights);
  const { kernel, slope } = T.treeMap((part) => T.cast(part, phi.dtype), particleKernel(phi));
  const pushOn = (own: Tensor, row: Tensor) =>
    T.sum(asRows(pullback(T.mul(T.expandDims(T.mul(row, slope), 1), T.sub(own, phi)))), 0);
  return T.div(T.add(T.matmul(kernel, scores), T.vmap(pushOn)(phi, kernel)), phi.shape[0]);
}

/**
 * Stein variational gradient descent on the weights of n networks (Liu and Wang, 2016), or one of its
 * three relatives. They move by {@link particleDirections} of the weights θ and their scores
 *
 * ```math
 * G_i = \tfrac{N}{B} \sum_b \nabla_\theta \log p(y_b \mid f(x_b; \theta_i)) - \delta\, \theta_i.
 * ```
 *
 * Weights can differ without the functions differing, so in a wide network the particles all predict
 * alike; {@link fSvgd} repels the predictions. A step costs a forward and a backward pass for each.
 */
export const svgd = defineMethod({
  name: "svgd",
  summary: "Networks that move together and repel each other's weights",
  tasks: ["regression", "classification"],
  schema,
  presets: { ...networkPresets, images: { ...networkPresets.images, steps: 2000, particles: 5 } },
  fit(problem, options, context) {
    const { flow, kernel } = options;
    if (kernel !== "weights" && flow !== "svgd")
      throw new OptionError(`A kernel on ${kernel} needs flow: "svgd", not "${flow}".`);
    const setup = setUpNetwork(problem, options.network);
    const law = options.weightPrior?.bind(setup.architecture);
    const priorScores = (weights: Weights) =>
      law
        ? asRows(T.vmap(T.grad(law.logDensity))(weights))
        : T.mul(asRows(weights), -options.priorPrecision);
    return fitSwarm(
      setup,
      {
        ascent({ weights, batch, f, logLikelihood, pullback }) {
          const scores = T.add(
            asRows(pullback(T.grad((at: Tensor) => logLikelihood(at))(f))),
            priorScores(weights),
          );
          const features = (all: Weights) =>
            featuresOf(setup.architecture, all, batch.x, kernel === "activations");
          return shapedLike(
            weights,
            kernel === "weights"
              ? particleDirections(flow, asRows(weights), scores)
              : directionsByFeatures(features, weights, scores),
          );
        },
      },
      options,
      context,
    );
  },
});
