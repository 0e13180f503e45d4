// The deep image prior: fitting a network to one set of measurements (Ulyanov et al., 2018; Baguer et al., 2020).
import { type Diagnostics, DivergenceError, type FitContext, type Weights } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import type { DipSettings } from "./options";
import { type PreparedProblem, squaredError } from "./problem";
import { totalVariation } from "./total-variation";

const TRACE_POINTS = 100;

/** Scales a gradient down to a norm of at most 1. */
function clipGradient(gradient: Weights): Weights {
  const norm = T.sqrt(T.treeSum(T.treeMap((leaf) => T.square(leaf), gradient)));
  const divisor = T.maximum(norm, 1);
  return T.treeMap((leaf) => T.div(leaf, T.cast(divisor, leaf.dtype)), gradient);
}

/** Minimises |A x − y|² / measurements + λ TV(x) with clipped gradients, and returns the best weights that it meets. */
export async function fitImage(
  problem: PreparedProblem,
  generateImage: (weights: Weights, key: Key) => Tensor,
  initialWeights: Weights,
  { steps, optimizer, tvWeight }: Pick<DipSettings, "steps" | "optimizer" | "tvWeight">,
  { key, monitor }: FitContext,
): Promise<{ weights: Weights; diagnostics: Diagnostics }> {
  function computeLoss(weights: Weights, stepKey: Key): Tensor {
    const image = T.cast(generateImage(weights, stepKey), "float64");
    const dataTerm = T.div(squaredError(problem, image), problem.y.size);
    return T.add(dataTerm, T.mul(totalVariation(image), tvWeight));
  }

  const trainer = T.stateful(
    ({ optimizerState, bestWeights, bestLoss }) => {
      const weights = optimizerState.params;
      const stepKey = T.foldIn(key, T.cast(optimizerState.step, "int32"));
      const [loss, gradient] = T.valueAndGrad(computeLoss)(weights, stepKey);
      const isBest = T.less(loss, bestLoss);
      const keepBest = (current: Tensor, best: Tensor) =>
        T.where(T.cast(isBest, current.dtype), current, best);
      const next = {
        optimizerState: optimizer.update(optimizerState, clipGradient(gradient), steps),
        bestWeights: T.treeMap(keepBest, weights, bestWeights),
        bestLoss: T.minimum(loss, bestLoss),
      };
      return [next, loss];
    },
    {
      optimizerState: optimizer.init(initialWeights),
      bestWeights: initialWeights,
      bestLoss: T.scalar(Number.MAX_VALUE),
    },
  );

  const lossTrace: number[] = [];
  const traceInterval = Math.ceil(steps / TRACE_POINTS);
  for (let step = 1; step <= steps; step++) {
    const loss = trainer.step().item();
    if (!Number.isFinite(loss)) throw new DivergenceError(step, `the loss is ${loss}`);
    if (step % traceInterval === 0) lossTrace.push(loss);
    if (monitor.due()) await monitor.report({ phase: "training", step, steps, loss });
  }
  return { weights: trainer.state().bestWeights, diagnostics: { steps, lossTrace, warnings: [] } };
}
