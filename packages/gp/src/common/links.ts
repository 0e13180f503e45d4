// Links turn the Gaussian marginals of the latent functions into the values that a likelihood is given.
import type { Likelihood, Representation } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { Marginals } from "./expansion";

/** The ways to get class probabilities from regression on class indicators. */
export const heuristicOption = z.enum(["argmax", "pairwise", "softmax"]);

export const linkSchema = z.union([
  z.object({ type: z.enum(["draws", "probit"]) }),
  z.object({
    type: heuristicOption,
    noiseVariance: z.number().min(0),
    temperature: z.number().positive(),
  }),
]);

/** "draws" averages the likelihood over fixed draws, "probit" integrates it in closed form, and the rest are heuristics. */
export type Link = z.output<typeof linkSchema>;

export type HeuristicLink = Extract<Link, { temperature: number }>;

/** The mean of Φ(f) under N(μ, σ²) is Φ(μ / √(1 + σ²)), so a probit needs no draws. */
export const chooseLink = (likelihood: Likelihood): Link => ({
  type: likelihood.task === "classification" && likelihood.isProbit ? "probit" : "draws",
});

const ARGMAX_QUADRATURE_NODES = 40;

/** Log probabilities of classes, up to a constant, from regressions on their indicators that share one variance. */
export function heuristicLogits(link: HeuristicLink, mean: Tensor, variance: T.Operand): Tensor {
  if (link.type === "softmax") return T.div(mean, Math.sqrt(link.temperature));

  const classes = mean.shape[mean.rank - 1];
  const deviation = T.sqrt(T.mul(T.add(variance, link.noiseVariance), link.temperature));
  const scores = T.div(mean, deviation);
  const margins = T.sub(T.expandDims(scores, -1), T.expandDims(scores, -2));
  const offDiagonal = T.sub(1, T.eye(classes));
  // For each class i, Σ log Φ(zᵢⱼ) over the other classes j.
  const sumLogCdfs = (z: Tensor) => T.sum(T.mul(T.logNormalCdf(z), offDiagonal), -1);
  if (link.type === "pairwise") return sumLogCdfs(T.mul(margins, Math.SQRT1_2));

  const probabilityOfLargest = T.gaussHermite(
    (z) => T.exp(sumLogCdfs(z)),
    margins,
    T.scalar(1),
    ARGMAX_QUADRATURE_NODES,
  );
  return T.log(T.maximum(probabilityOfLargest, 1e-300));
}

/** Where a likelihood cannot integrate over the Gaussians, an equal mixture of about this many draws replaces them. */
const MARGINAL_DRAWS = 200;

/** Returns a function that gives stratified draws from the marginals, the same ones at every call. */
function createMarginalSampler(predict: (x: Tensor) => Marginals): (x: Tensor) => Tensor {
  const shiftAndScale = T.jit(({ mean, variance }: Marginals, normals: Tensor) => {
    const [components, rows, latents] = mean.shape;
    const offsets = T.mul(T.sqrt(variance), T.reshape(normals, [-1, components, 1, latents]));
    return T.reshape(T.add(mean, offsets), [normals.shape[0], rows, latents]);
  });
  let normals: Tensor | undefined;
  return (x) => {
    const marginals = predict(x);
    const [components, , latents] = marginals.mean.shape;
    normals ??= T.stratifiedNormals(components * Math.ceil(MARGINAL_DRAWS / components), latents);
    return shiftAndScale(marginals, normals);
  };
}

/**
 * Builds the predicting members of a representation.
 *
 * @param predict - Gives the marginals as components × n × latents.
 * @param sample - Draws the latent functions jointly.
 */
export function applyLink(
  link: Link,
  predict: (x: Tensor) => Marginals,
  sample: Representation["sample"],
): Pick<Representation, "latent" | "marginalDraws" | "sample"> {
  const sampleMarginals = createMarginalSampler(predict);
  switch (link.type) {
    case "draws":
      return {
        latent: (x, acceptsGaussians) =>
          acceptsGaussians ? predict(x) : { mean: sampleMarginals(x) },
        sample,
      };
    case "probit":
      return {
        latent(x) {
          const { mean, variance } = predict(x);
          return { mean: T.div(mean, T.sqrt(T.add(variance, 1))) };
        },
        marginalDraws: sampleMarginals,
        sample,
      };
    default: {
      const computeLogits = T.jit((mean: Tensor, variance: T.Operand) =>
        heuristicLogits(link, mean, variance),
      );
      const convertDraws = (draws: Tensor) =>
        T.concat(T.unstack(draws).map((draw) => computeLogits(T.expandDims(draw, 0), 0)));
      return {
        latent(x) {
          const { mean, variance } = predict(x);
          return { mean: computeLogits(mean, variance) };
        },
        marginalDraws: (x) => convertDraws(sampleMarginals(x)),
        sample: (x, count, key) => convertDraws(sample(x, count, key)),
      };
    }
  }
}
