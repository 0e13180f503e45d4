import { type Architecture, defineMethod, OptionError, type Tap, type Weights } from "@fsvi/model";
import { commonOptions, networkPresets, setUpNetwork } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { flattenRows } from "../common/tensors";
import { fitParticles, particleOptions, type ParticleStep } from "./fit";
import { computeParticleKernel, particleDirections } from "./flows";

const schema = z.strictObject({
  ...particleOptions,
  priorPrecision: z
    .number()
    .positive()
    .default(1)
    .describe("δ, the precision of the prior N(0, 1/δ) on each weight."),
  weightPrior: commonOptions.weightPrior,
  kernel: z
    .enum(["weights", "outputs", "activations"])
    .default("weights")
    .describe(
      "What the kernel compares the particles by. outputs and activations need the svgd flow, cost n times more, and were not found to help.",
    ),
});

/** A tree with the particles on each tensor's first axis, as a matrix with a row for each. */
const flattenParticles = (tree: unknown) => T.concat(T.treeLeaves(tree).map(flattenRows), 1);

/** The inverse of {@link flattenParticles}. */
function unflattenParticles(like: Weights, matrix: Tensor): Weights {
  let end = 0;
  return T.treeMap((leaf) => {
    const start = end;
    end += leaf.size / leaf.shape[0];
    return T.reshape(T.slice(matrix, start, end, 1), leaf.shape);
  }, like);
}

/** Each particle's outputs at `x`, and for `activations` its hidden activations too, as one row. */
function computeFeatures(
  architecture: Architecture,
  particles: Weights,
  x: Tensor,
  kernel: "outputs" | "activations",
): Tensor {
  const applyParticle = (weights: Weights) => {
    const layerInputs: Tensor[] = [];
    const tap: Tap = (_, input, applyLayer) => {
      layerInputs.push(input);
      return applyLayer(input);
    };
    const { output } = architecture.applyToBatch(weights, x, { tap });
    return kernel === "activations" ? [output, ...layerInputs.slice(1)] : [output];
  };
  return flattenParticles(T.vmap(applyParticle)(particles));
}

/**
 * The SVGD directions under a kernel on features φ of the weights. Particle j repels particle i
 * through j's Jacobian, so this costs a backward pass for every pair.
 */
export function computeFeatureKernelDirections(
  toFeatures: (weights: Weights) => Tensor,
  weights: Weights,
  scores: Tensor,
): Tensor {
  const [features, pullback] = T.vjp(toFeatures, weights);
  const kernel = computeParticleKernel(features);
  const { gram, gradientScale } = T.treeMap((part) => T.cast(part, features.dtype), kernel);
  const computeRepulsion = (particleFeatures: Tensor, gramRow: Tensor) => {
    const pairWeights = T.expandDims(T.mul(gramRow, gradientScale), 1);
    const kernelGradients = T.mul(pairWeights, T.sub(particleFeatures, features));
    return T.sum(flattenParticles(pullback(kernelGradients)), 0);
  };
  const drift = T.matmul(gram, scores);
  const repulsion = T.vmap(computeRepulsion)(features, gram);
  return T.div(T.add(drift, repulsion), features.shape[0]);
}

/**
 * Stein variational gradient descent on the weights of n networks (Liu and Wang, 2016), or one of
 * three related flows. They move by {@link particleDirections} of the weights θ and their scores
 *
 * ```math
 * G_i = \tfrac{N}{B} \sum_b \nabla_\theta \log p(y_b \mid f(x_b; \theta_i)) - \delta\, \theta_i.
 * ```
 *
 * Weights can differ without the functions differing, so in a wide network the particles all
 * predict alike; {@link fSvgd} repels the predictions instead. A step costs a forward and a
 * backward pass for each particle.
 */
export const svgd = defineMethod({
  name: "svgd",
  summary: "Stein variational gradient descent: networks that repel each other's weights",
  tasks: ["regression", "classification"],
  schema,
  presets: { ...networkPresets, images: { ...networkPresets.images, steps: 2000, particles: 5 } },
  fit(problem, options, context) {
    const { flow, kernel } = options;
    if (kernel !== "weights" && flow !== "svgd")
      throw new OptionError(`A kernel on ${kernel} needs flow: "svgd", not "${flow}".`);
    const setup = setUpNetwork(problem, options.network);
    const prior = options.weightPrior?.bind(setup.architecture);

    const computePriorScores = (weights: Weights) =>
      prior
        ? flattenParticles(T.vmap(T.grad(prior.logDensity))(weights))
        : T.mul(flattenParticles(weights), -options.priorPrecision);

    function computeDirections(weights: Weights, scores: Tensor, x: Tensor): Tensor {
      if (kernel === "weights") return particleDirections(flow, flattenParticles(weights), scores);
      const toFeatures = (particles: Weights) =>
        computeFeatures(setup.architecture, particles, x, kernel);
      return computeFeatureKernelDirections(toFeatures, weights, scores);
    }

    function computeAscent({ weights, batch, outputs, logLikelihood, pullback }: ParticleStep) {
      const likelihoodScores = flattenParticles(pullback(T.grad(logLikelihood)(outputs)));
      const scores = T.add(likelihoodScores, computePriorScores(weights));
      return unflattenParticles(weights, computeDirections(weights, scores, batch.x));
    }

    return fitParticles(setup, { computeAscent }, options, context);
  },
});
