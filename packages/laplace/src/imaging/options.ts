import type { Diagnostics, Optimizer } from "@fsvi/model";
import { positive } from "@fsvi/model/internal";
import { type Tensor, zerosLike } from "@fsvi/tensor-core";
import { fitOptions } from "./deep-image-prior";
import { misfitOf, type Posed } from "./operator";
import { noiseRankOption } from "./reconstruction";
import { unetOptions } from "./unet";

/** Options of every deep image prior. */
export interface DipOptions {
  /** Of the U-Net's layers. Defaults to 32. */
  channels?: number;
  /** How many resolutions it has. Defaults to 3. */
  scales?: number;
  /** Of fitting it. More fit more of the noise. Defaults to 2,000. */
  steps?: number;
  /** Defaults to Adam at 0.001. */
  optimizer?: Optimizer;
  /** λ, of the total variation against the mean squared misfit. Defaults to 1e-4. */
  tvWeight?: number;
  /** Of each measurement, if you know it. By default it is estimated. */
  noiseVariance?: number;
  /** Each pixel's variance gains what the noise causes along this many of the operator's strongest directions. Defaults to 100. */
  noiseRank?: number;
}

export const dipOptions = {
  ...unetOptions,
  ...fitOptions,
  noiseVariance: positive.optional(),
  noiseRank: noiseRankOption,
};

export const meanMisfit = (posed: Posed, image: Tensor): number =>
  Math.max(misfitOf(posed, image).item() / posed.y.size, 1e-8);

/** A fit that explains less than this share of the measurements' square has failed. */
const EXPLAINED = 0.9;

export function withFitWarning(posed: Posed, image: Tensor, diagnostics: Diagnostics): Diagnostics {
  const [left, whole] = [image, zerosLike(image)].map((own) => meanMisfit(posed, own));
  if (left <= (1 - EXPLAINED) * whole) return diagnostics;
  const warning = `The image leaves ${Math.round((100 * left) / whole)}% of the measurements unexplained. Scale them so that pixels lie between 0 and 1, or take more steps.`;
  return { ...diagnostics, warnings: [...diagnostics.warnings, warning] };
}
