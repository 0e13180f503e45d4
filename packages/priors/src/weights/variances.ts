import { type Architecture, OptionError, type WeightPrior, type Weights } from "@fsvi/model";

/** A prior's variances, for a method that can only use independent Gaussians. It throws for any other prior. */
export function requireGaussianVariances(
  method: string,
  prior: WeightPrior,
  architecture: Architecture,
): Weights {
  const { variances } = prior.bind(architecture);
  if (variances) return variances;
  throw new OptionError(
    `${method} needs a Gaussian weightPrior, not a ${prior.toJSON().type} one, which suits map, mfvi, svgd and the samplers.`,
  );
}
