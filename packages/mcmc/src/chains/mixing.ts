import type { Mixing } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { effectiveSampleSize, rHat, tailEffectiveSampleSize, varies } from "./diagnostics";
import type { Run } from "./run";

/** The most quantities that are judged, spread evenly through all. */
const MAX_WATCHED = 200;

/** Stands for the infinite R-hat of chains that never move, which JSON could not hold. */
const STUCK = 1000;

export const evenlySpread = (total: number, most: number): number[] =>
  Array.from({ length: Math.min(total, most) }, (_, i) =>
    Math.floor((i * total) / Math.min(total, most)),
  );

/** @param values - chains × draws × quantities. */
export function judged(
  values: Tensor,
  { statistics, divergences }: Pick<Run<unknown>, "statistics" | "divergences">,
  maxRHat: number,
): { mixing: Mixing; warnings: string[] } {
  const watched = T.moveAxis(T.gather(values, evenlySpread(values.shape[2], MAX_WATCHED), 2), 2, 0)
    .toArray<number[][][]>()
    .filter((chains) =>
      varies(
        chains.map((chain) => (chain.length % 2 ? chain.toSpliced(chain.length >> 1, 1) : chain)),
      ),
    );
  const least = (size: (chains: number[][]) => number) =>
    watched.length > 0 ? Math.min(...watched.map(size)) : 1;
  const mixing = {
    rHat: watched.length > 0 ? Math.min(Math.max(...watched.map(rHat)), STUCK) : STUCK,
    bulkEss: least(effectiveSampleSize),
    tailEss: least(tailEffectiveSampleSize),
    divergences,
  };
  const percent = (share: number) => `${Math.round(100 * share)}%`;
  const warnings = [
    mixing.rHat > maxRHat &&
      `The chains have not mixed: R-hat is ${mixing.rHat.toFixed(2)}, and should be below ${maxRHat}. Raise warmup and thin.`,
    divergences > 0 &&
      `${divergences} steps after warm-up diverged, which biases the draws. Raise targetAcceptance.`,
    statistics.clamped > 0.1 &&
      `The noise of the batches alone overheats ${percent(statistics.clamped)} of the coordinates. Lower the step size, or raise batchSize.`,
    statistics.shortened > 0.01 &&
      `${percent(statistics.shortened)} of the gradients were so wild that they were shortened. Raise probes or rank, or lower finalStepSize.`,
    statistics.cut > 0 &&
      "Some solves were cut short, which biases the draws. Raise maxSolverIterations.",
    statistics.bounded > 0 &&
      "The gradients had too little noise to set a stable step, so it was held at its bound.",
  ];
  return { mixing, warnings: warnings.filter((warning) => warning !== false) };
}
