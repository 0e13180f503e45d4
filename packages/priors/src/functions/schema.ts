import { componentOption, type ComponentSchema } from "@fsvi/model/authoring";
import { createGpPrior } from "./gp-prior";
import { helmholtzPrior } from "./helmholtz";
import { hierarchicalGpPrior } from "./hierarchical-gp";
import { piecewiseConstantPrior, piecewiseLinearPrior } from "./implicit";
import { featurePrior, networkPrior } from "./networks";
import type { FunctionPrior, GaussianPrior } from "./prior";

export const priorSchema: ComponentSchema<FunctionPrior> = componentOption<FunctionPrior>(
  "prior",
  () => ({
    gp: createGpPrior,
    features: featurePrior,
    helmholtz: helmholtzPrior,
    "hierarchical-gp": hierarchicalGpPrior,
    network: networkPrior,
    "piecewise-constant": piecewiseConstantPrior,
    "piecewise-linear": piecewiseLinearPrior,
  }),
);

export const gaussianPriorSchema = priorSchema.refine((prior) => prior.isGaussian, {
  error:
    "this method needs a Gaussian prior (gp, features or helmholtz). One that can only be sampled suits fbnn or f-svgd",
}) as ComponentSchema<GaussianPrior>;
