// `exactGp` takes its noise variance from the option `noiseVariance` or from a Gaussian likelihood, to the same effect.
import { OptionError, type Problem } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { GaussianLikelihood } from "../common/gaussian-noise";

const isSameToRounding = (a: number, b: number) => Math.abs(a - b) <= 1e-12 * Math.max(a, b);

/** The noise variance of each output in the user's units, if the likelihood gives one and does not learn it. */
export function readLikelihoodNoise(
  likelihood: GaussianLikelihood,
  { y, targets }: Problem,
): number[] | undefined {
  const params = likelihood.init(y, targets.scale);
  if (Object.keys(params).length > 0 && !likelihood.hasFixedNoise) return undefined;
  const variances = T.mul(likelihood.noiseVariance(params), T.square(targets.scale));
  // Standardising and back rounds a variance. The likelihood's description may hold it as the user wrote it.
  const written = [likelihood.toJSON().noiseVariance].flat();
  return Array.from(variances.data(), (variance, output) => {
    const value = written[output] ?? written[0];
    return typeof value === "number" && isSameToRounding(value, variance) ? value : variance;
  });
}

/** The noise variance of each output from whichever source gives one. Throws if the two disagree. */
export function reconcileNoise(
  fromOption: number | readonly number[] | undefined,
  fromLikelihood: number[] | undefined,
  outputs: number,
): number[] | undefined {
  if (fromOption === undefined) return fromLikelihood;
  const variances =
    typeof fromOption === "number" ? new Array<number>(outputs).fill(fromOption) : [...fromOption];
  if (variances.length !== outputs)
    throw new OptionError(`noiseVariance has ${variances.length} values for ${outputs} outputs.`);
  if (fromLikelihood?.some((variance, output) => !isSameToRounding(variance, variances[output])))
    throw new OptionError(
      `noiseVariance is ${variances.join(", ")}, but the likelihood's is ${fromLikelihood.join(", ")}. Leave out one of the two.`,
    );
  return variances;
}
