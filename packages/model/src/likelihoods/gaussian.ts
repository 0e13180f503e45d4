import {
  add,
  concat,
  div,
  exp,
  full,
  log,
  jvp,
  mul,
  normalCdf,
  slice,
  softplus,
  sqrt,
  square,
  stopGradient,
  sub,
  type Tensor,
  tensor,
} from "@fsvi/tensor-core";
import { z } from "zod";
import { OptionError } from "../errors";
import { component } from "../options/component";
import { parseOptions, positive } from "../options/parse";
import { independentFactor } from "./fisher";
import type { Law, LikelihoodParams, RegressionLikelihood } from "./likelihood";

/** Keeps a learned noise, as a share of the targets' variance, from collapsing on exact data. */
export const NOISE_FLOOR = 1e-8;

export const initialLogNoise = (y: Tensor): Tensor => full([y.shape[1]], Math.log(0.25));

export function normalLaw(mean: Tensor, variance: Tensor): Law {
  return {
    mean,
    variance,
    logProb: (y) =>
      mul(add(div(square(sub(y, mean)), variance), log(mul(variance, 2 * Math.PI))), -0.5),
    cdf: (y) => normalCdf(div(sub(y, mean), sqrt(variance))),
  };
}

/** One value per output, from a number for all or a list. */
export function perOutput(
  value: number | readonly number[],
  outputs: number,
  option: string,
): number[] {
  if (typeof value === "number") return new Array<number>(outputs).fill(value);
  if (value.length === outputs) return [...value];
  throw new OptionError(`${option} has ${value.length} values for ${outputs} outputs.`);
}

/** Options of {@link gaussian}. */
export interface GaussianOptions {
  /** Fixes the noise variance, in the targets' units squared: one number, or one per output. */
  noiseVariance?: number | number[];
  /** Lets the noise vary with the input, by a second function for each output. */
  inputDependent?: boolean;
}

const schema = z
  .strictObject({
    noiseVariance: z.union([positive, z.array(positive)]).optional(),
    inputDependent: z.boolean().optional(),
  })
  .refine(
    (o) => !(o.inputDependent && o.noiseVariance),
    "noise cannot be both fixed and input-dependent",
  );

/** y = f + ε with ε ~ N(0, σ²). By default σ² is learned, separately for each output. */
export function gaussian(options?: GaussianOptions): RegressionLikelihood {
  const parsed = parseOptions("gaussian", schema, options);
  const base = { ...component("likelihood", "gaussian", parsed), task: "regression" as const };
  if (parsed.inputDependent) return { ...base, ...inputDependentNoise };

  const fixed = parsed.noiseVariance;
  const noiseVariance = ({ logNoise }: LikelihoodParams) =>
    fixed ? exp(stopGradient(logNoise)) : add(exp(logNoise), NOISE_FLOOR);
  return {
    ...base,
    latents: (outputs) => outputs,
    init: (y, scale) => ({
      logNoise: fixed
        ? log(div(tensor(perOutput(fixed, y.shape[1], "noiseVariance")), square(scale)))
        : initialLogNoise(y),
    }),
    latentTargets: (y) => ({ mean: y }),
    law: (params, f) => normalLaw(f, noiseVariance(params)),
    noiseVariance,
    fisherFactor: (params, f) => independentFactor(div(1, noiseVariance(params)), f),
  };
}

function halves(f: Tensor): Tensor[] {
  const outputs = f.shape[f.rank - 1] / 2;
  return [slice(f, 0, outputs, -1), slice(f, outputs, 2 * outputs, -1)];
}

// Halved and shifted, so that no random network starts with a noise near 0 and a huge gradient.
const varianceOf = (spread: Tensor) => add(square(softplus(add(mul(spread, 0.5), 1))), NOISE_FLOOR);

const inputDependentNoise: Pick<
  RegressionLikelihood,
  "latents" | "init" | "latentTargets" | "law" | "fisherFactor"
> = {
  latents: (outputs) => 2 * outputs,
  init: () => ({}),
  // Nothing observes the noise function directly, so it borrows the prior of its output.
  latentTargets: (y) => ({ mean: concat([y, y], 1) }),
  law(_, f) {
    const [mean, spread] = halves(f);
    return normalLaw(mean, varianceOf(spread));
  },
  fisherFactor(_, f) {
    const [, spread] = halves(f);
    const [variance, slope] = jvp(varianceOf, spread, full(spread.shape, 1, spread.dtype));
    return independentFactor(
      concat([div(1, variance), mul(square(div(slope, variance)), 0.5)], -1),
      f,
    );
  },
};
