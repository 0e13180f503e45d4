import type { AutoDetails } from "@fsvi/auto";
import { printTable } from "./output";

/** Prints the candidates that auto tried, with their held-out scores and stacking weights. */
export function printStack({
  plan: { folds, scoredFolds, candidates: planned },
  candidates,
  heldOutNll,
}: AutoDetails): void {
  console.log(
    scoredFolds === 0
      ? "No rows were held out, as there are too few to tell methods apart.\n"
      : `Each candidate was scored on ${scoredFolds} of ${folds} folds. The weights are those that predict the held-out rows best.\n`,
  );
  const formatNll = (nll?: number) => nll?.toFixed(3) ?? "";
  printTable([
    ["candidate", "method", "held-out NLL", "weight", "tried because"],
    ...candidates.map(({ name, nll, weight }, i) => [
      name,
      planned[i].method,
      formatNll(nll),
      weight > 0 ? `${Math.round(100 * weight)}%` : "dropped",
      planned[i].reason ?? "",
    ]),
    ...(scoredFolds > 0 ? [["together", "", formatNll(heldOutNll), "", ""]] : []),
  ]);
}
