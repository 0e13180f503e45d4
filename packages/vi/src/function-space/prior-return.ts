// What the function-space methods share of their return to the prior.
import type { Fitted, Problem } from "@fsvi/model";
import type { FittedPrior, FunctionPrior } from "@fsvi/priors";
import { addPriorReturn } from "@fsvi/priors/internal";
import { foldIn, type Key } from "@fsvi/tensor-core";
import { z } from "zod";
import { addDiagnostics, describeKernels } from "../common/diagnostics";

export const DEFAULT_REFERENCE_POINTS = 500;

export const referencePointsOption = z
  .int()
  .min(0)
  .max(5000)
  .default(DEFAULT_REFERENCE_POINTS)
  .describe(
    "Away from the data, predictions come from a Gaussian process prior, given the network's values at this many training rows. With 0 the network predicts everywhere.",
  );

/** A kernel of the user's own would have to be passed to `load`, which these models have never needed. */
function isBuiltInProcess(prior: FunctionPrior): boolean {
  const description = prior.toJSON();
  return description.type === "gp" && !JSON.stringify(description).includes('"custom":true');
}

/** Notes the prior's kernels in the diagnostics, and if it is a Gaussian process lets it take over away from the data. */
export function attachPrior(
  fitted: Fitted,
  problem: Problem,
  options: { prior: FunctionPrior; referencePoints: number },
  { prior, key }: { prior: FittedPrior; key: Key },
): Fitted {
  const described = addDiagnostics(fitted, { priorKernels: describeKernels(prior) });
  if (!isBuiltInProcess(options.prior)) return described;
  const size = options.referencePoints;
  return addPriorReturn(described, problem, { prior, size, key: foldIn(key, -1) });
}
