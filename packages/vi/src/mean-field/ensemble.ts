import { type FitContext, type Fitted, weightSamples } from "@fsvi/model";
import { renamePhase } from "@fsvi/model/authoring";
import { foldIn, splitKey, treeStack } from "@fsvi/tensor-core";
import { drawWeights } from "./distribution";
import type { FittedMeanField } from "./fit";

/** Trains the members independently, and keeps their equal mixture as draws of the weights. */
export async function fitEnsemble(
  fitMember: (context: FitContext) => Promise<FittedMeanField>,
  { members, predictiveSamples }: { members: number; predictiveSamples: number },
  { key, monitor }: FitContext,
): Promise<Fitted> {
  const fits: FittedMeanField[] = [];
  for (const [i, memberKey] of splitKey(key, members).entries()) {
    const memberMonitor = renamePhase(monitor, `member ${i + 1} of ${members}`);
    fits.push(await fitMember({ key: memberKey, monitor: memberMonitor }));
  }

  const drawsPerMember = Math.ceil(predictiveSamples / members);
  const draws = Array.from({ length: members * drawsPerMember }, (_, i) => {
    const { representation, likelihoodParams } = fits[i % members];
    return {
      weights: drawWeights(representation.meanField, foldIn(key, -1 - i)),
      statistics: representation.architecture.statistics,
      likelihoodParams,
    };
  });
  const { weights, statistics, likelihoodParams } = treeStack(draws);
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
