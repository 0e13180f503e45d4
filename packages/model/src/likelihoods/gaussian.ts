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
import { describeComponent } from "../components/component";
import { parseOptions } from "../options/parse";
import { factorDiagonal } from "./fisher";
import type { Law, LikelihoodParams, RegressionLikelihood } from "./likelihood";

/** Keeps a learned noise, as a share of the targets' variance, from collapsing on exact data. */
export const NOISE_FLOOR = 1e-8;

/** A learned noise variance starts at a quarter of the variance of standardised targets. */
export const initialLogNoise = (y: Tensor): Tensor => full([y.shape[1]], Math.log(0.25));

/** Independent normal distributions. */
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
function expandToOutputs(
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
  /** Fixes the noise variance, in the targets' units squared: one number, or one per output. By default it is learned. */
  noiseVariance?: number | number[];
  /** Lets the noise vary with the input, by a second function for each output. Defaults to false. */
  inputDependent?: boolean;
}

const schema = z
  .strictObject({
    noiseVariance: z.union([z.number().positive(), z.array(z.number().positive())]).optional(),
    inputDependent: z.boolean().optional(),
  })
  .refine(
    ({ inputDependent, noiseVariance }) => !(inputDependent && noiseVariance),
    "noise cannot be both fixed and input-dependent",
  );

/** y = f + ε with ε ~ N(0, σ²). By default σ² is learned, separately for each output. */
export function gaussian(options?: GaussianOptions): RegressionLikelihood {
  const parsed = parseOptions("gaussian", schema, options);
  const base = {
    ...describeComponent("likelihood", "gaussian", parsed),
    task: "regression" as const,
    isShiftInvariant: true,
  };
  if (parsed.inputDependent) return { ...base, ...inputDependentNoise };

  const fixedVariance = parsed.noiseVariance;
  const noiseVariance = ({ logNoise }: LikelihoodParams) =>
    fixedVariance ? exp(stopGradient(logNoise)) : add(exp(logNoise), NOISE_FLOOR);
  return {
    ...base,
    hasFixedNoise: fixedVariance !== undefined,
    latents: (outputs) => outputs,
    init(y, scale) {
      if (!fixedVariance) return { logNoise: initialLogNoise(y) };
      const variances = tensor(expandToOutputs(fixedVariance, y.shape[1], "noiseVariance"));
      return { logNoise: log(div(variances, square(scale))) };
    },
    latentTargets: (y) => ({ mean: y }),
    law: (params, f) => normalLaw(f, noiseVariance(params)),
    noiseVariance,
    fisherFactor: (params, f) => factorDiagonal(div(1, noiseVariance(params)), f),
  };
}

/** The first half of the latents are means, and the second half give the noise. */
function splitLatents(f: Tensor): Tensor[] {
  const outputs = f.shape[f.rank - 1] / 2;
  return [slice(f, 0, outputs, -1), slice(f, outputs, 2 * outputs, -1)];
}

// Halved and shifted, so that no random network starts with a noise near 0 and a huge gradient.
const toNoiseVariance = (noiseLatents: Tensor) =>
  add(square(softplus(add(mul(noiseLatents, 0.5), 1))), NOISE_FLOOR);

const inputDependentNoise: Pick<
  RegressionLikelihood,
  "latents" | "init" | "latentTargets" | "law" | "fisherFactor"
> = {
  latents: (outputs) => 2 * outputs,
  init: () => ({}),
  // Nothing observes the noise function directly, so it borrows the prior of its output.
  latentTargets: (y) => ({ mean: concat([y, y], 1) }),
  law(_, f) {
    const [mean, noiseLatents] = splitLatents(f);
    return normalLaw(mean, toNoiseVariance(noiseLatents));
  },
  fisherFactor(_, f) {
    const [, noiseLatents] = splitLatents(f);
    const [variance, slope] = jvp(
      toNoiseVariance,
      noiseLatents,
      full(noiseLatents.shape, 1, noiseLatents.dtype),
    );
    return factorDiagonal(
      concat([div(1, variance), mul(square(div(slope, variance)), 0.5)], -1),
      f,
    );
  },
};
