// Takes the support that came with the data, and gives the targets that a method fits.
import type { Key, Tensor } from "@fsvi/tensor-core";
import type { RegressionData } from "../data/data";
import { readMatrix } from "../data/inputs";
import type { MeanFunction } from "../data/mean-function";
import { DataError, OptionError } from "../errors";
import type { Likelihood } from "../likelihoods/likelihood";
import { chooseWarp, createPlainWarp } from "./choose-warp";
import { requireSupport, type Warp, warpSchema, warpTargets } from "./warp";

interface WarpSettings {
  readonly likelihood?: Likelihood;
  readonly meanFunction?: MeanFunction;
  /** A prior, a noise or a network was given in the targets' units, which must therefore stay. */
  readonly keepsUnits: boolean;
}

/** Nothing, if the targets need no warp. */
export function warpData(
  { x, y: given, support = "real" }: RegressionData & { x: Tensor },
  { likelihood, meanFunction, keepsUnits }: WarpSettings,
  key: Key,
): { warp: Warp; y: Tensor } | undefined {
  if (support === "real") return undefined;
  if (!warpSchema.shape.support.safeParse(support).success)
    throw new DataError(
      `The support must be real, positive, count or unit, not ${JSON.stringify(support)}.`,
    );
  const y = readMatrix(given, "y", { rows: x.shape[0] });
  if (y.size === 0 || likelihood?.task === "classification") return undefined;
  requireSupport(y, support);
  if (likelihood?.counts) return undefined;
  if (y.shape[1] > 1)
    throw new DataError(`A support is for one output, but y has ${y.shape[1]}. Fit each alone.`);
  if (meanFunction)
    throw new OptionError(`meanFunction needs the support "real", not "${support}".`);

  const plain = createPlainWarp(support, y);
  const suitsAnyUnits = !likelihood || likelihood.isShiftInvariant;
  const warp = suitsAnyUnits && !keepsUnits ? chooseWarp(plain, { x, y }, key) : plain;
  return { warp, y: warpTargets(warp, y) };
}
