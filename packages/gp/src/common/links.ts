// From Gaussian marginals to what a likelihood is given.
import type { Latent, Likelihood, Representation } from "@fsvi/model";
import { overNormal, positive, stratifiedNormals } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";

export const heuristicOption = z.enum(["argmax", "pairwise", "softmax"]);

export const linkSchema = z.union([
  z.object({ type: z.enum(["draws", "probit"]) }),
  z.object({ type: heuristicOption, noiseVariance: z.number().min(0), temperature: positive }),
]);

export type Link = z.output<typeof linkSchema>;

export const linkFor = (likelihood: Likelihood): Link => ({
  type: likelihood.toJSON().type === "probit" ? "probit" : "draws",
});

/** Log probabilities of classes, up to a constant, from regressions on their indicators that share one variance. */
export function heuristicLogits(
  link: Extract<Link, { temperature: number }>,
  mean: Tensor,
  variance: T.Operand,
): Tensor {
  if (link.type === "softmax") return T.div(mean, Math.sqrt(link.temperature));
  const deviation = T.sqrt(T.mul(T.add(variance, link.noiseVariance), link.temperature));
  const gaps = T.sub(
    T.expandDims(T.div(mean, deviation), -1),
    T.expandDims(T.div(mean, deviation), -2),
  );
  const overOthers = (z: Tensor) =>
    T.sum(T.mul(T.logNormalCdf(z), T.sub(1, T.eye(mean.shape[mean.rank - 1]))), -1);
  if (link.type === "pairwise") return overOthers(T.mul(gaps, Math.SQRT1_2));
  return T.log(
    T.maximum(
      overNormal((z) => T.exp(overOthers(z)), gaps, T.scalar(1), 40),
      1e-300,
    ),
  );
}

/** An equal mixture of this many points stands for the Gaussians, where a likelihood cannot integrate over them. */
const POINTS = 200;

/** Independent Gaussians, as components × n × latents. */
export type Marginals = Required<Pick<Latent, "mean" | "variance">>;

export function linked(
  link: Link,
  marginalsAt: (x: Tensor) => Marginals,
  sample: Representation["sample"],
): Pick<Representation, "latent" | "marginalDraws" | "sample"> {
  let table: Tensor | undefined;
  const points = T.jit(({ mean, variance }: Marginals, normals: Tensor) => {
    const spread = T.mul(
      T.sqrt(variance),
      T.reshape(normals, [-1, mean.shape[0], 1, mean.shape[2]]),
    );
    return T.reshape(T.add(mean, spread), [normals.shape[0], ...mean.shape.slice(1)]);
  });
  function drawsAt(x: Tensor): Tensor {
    const marginals = marginalsAt(x);
    const [components, , latents] = marginals.mean.shape;
    return points(
      marginals,
      (table ??= stratifiedNormals(components * Math.ceil(POINTS / components), latents)),
    );
  }

  if ("temperature" in link) {
    const logits = T.jit((mean: Tensor, variance: T.Operand) =>
      heuristicLogits(link, mean, variance),
    );
    const ofDraws = (f: Tensor) =>
      T.concat(T.unstack(f).map((one) => logits(T.expandDims(one, 0), 0)));
    return {
      latent(x) {
        const { mean, variance } = marginalsAt(x);
        return { mean: logits(mean, variance) };
      },
      marginalDraws: (x) => ofDraws(drawsAt(x)),
      sample: (x, count, key) => ofDraws(sample(x, count, key)),
    };
  }
  if (link.type === "draws")
    return { latent: (x, gaussian) => (gaussian ? marginalsAt(x) : { mean: drawsAt(x) }), sample };
  return {
    latent(x) {
      const { mean, variance } = marginalsAt(x);
      return { mean: T.div(mean, T.sqrt(T.add(variance, 1))) };
    },
    marginalDraws: drawsAt,
    sample,
  };
}
