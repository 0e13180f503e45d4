import { type FitContext, type Fitted, weightSamples } from "@fsvi/model";
import { drawDeviation, inPhase, stackTrees } from "@fsvi/model/internal";
import { add, foldIn, splitKey, treeMap } from "@fsvi/tensor-core";
import type { FittedMeanField } from "./variational";

/** The equal mixture of independently trained members, kept as the draws that it predicts with. */
export async function fitEnsemble(
  fitMember: (context: FitContext) => Promise<FittedMeanField>,
  { members, predictiveSamples }: { members: number; predictiveSamples: number },
  { key, monitor }: FitContext,
): Promise<Fitted> {
  const fits: FittedMeanField[] = [];
  for (const [i, memberKey] of splitKey(key, members).entries()) {
    fits.push(
      await fitMember({
        key: memberKey,
        monitor: inPhase(monitor, `member ${i + 1} of ${members}`),
      }),
    );
  }
  const draws = Array.from({ length: members * Math.ceil(predictiveSamples / members) }, (_, i) => {
    const {
      representation: { meanField, architecture },
      likelihoodParams,
    } = fits[i % members];
    const weights = treeMap(
      (a, b) => add(a, b),
      meanField.mean,
      drawDeviation(meanField, foldIn(key, -1 - i)),
    );
    return { weights, statistics: architecture.statistics, likelihoodParams };
  });
  const { weights, statistics, likelihoodParams } = stackTrees(draws);
  return {
    representation: weightSamples(fits[0].representation.architecture, weights, statistics),
    likelihoodParams,
    diagnostics: {
      steps: fits.reduce((total, fit) => total + fit.diagnostics.steps, 0),
      lossTrace: fits.flatMap((fit) => fit.diagnostics.lossTrace),
      warnings: [],
    },
  };
}
