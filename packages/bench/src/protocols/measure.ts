// All that a comparison keeps of one fit. It is plain JSON, so it can be stored or sent.
import type { RegressionPredictive } from "@fsvi/model";
import { classIndices } from "@fsvi/model/internal";
import {
  abs,
  add,
  cast,
  div,
  less,
  max,
  maximum,
  min,
  mul,
  randomKey,
  randomUniform,
  sub,
  type Tensor,
} from "@fsvi/tensor-core";
import { outlineOf } from "../metrics/fidelity";
import { outOfDistributionAuroc, score } from "../metrics/posterior";
import type { Trial } from "./trial";

export interface Measured {
  readonly scores: Readonly<Record<string, number>>;
  readonly seconds: number;
  readonly warnings: readonly string[];
  /** For each test row: where its target lies in the predictive, or the probabilities and the true class. */
  readonly calibration: { quantiles: number[] } | { probabilities: number[][]; truth: number[] };
  /** If distances are wanted. */
  readonly outline?: number[][];
}

/** As many rows as `like` has, on the surface of a box twice as wide as that of `x`, so that all lie outside it. */
function scattered(x: Tensor, like: Tensor, seed: number): Tensor {
  const [low, high] = [min(x, 0), max(x, 0)].map((edge) => cast(edge, "float64"));
  const inside = mul(sub(randomUniform(randomKey(seed), like.shape), 0.5), less(low, high));
  const onSurface = div(
    inside,
    maximum(
      max(abs(inside), like.shape.map((_, axis) => axis).slice(1), { keepDims: true }),
      Number.MIN_VALUE,
    ),
  );
  return add(mul(add(low, high), 0.5), mul(sub(high, low), onSurface));
}

export function measure(
  { posterior, train, test, unfamiliar, seconds }: Trial,
  split: number,
  outlined: boolean,
): Measured {
  const others = unfamiliar ?? scattered(train.x, test.x, split);
  return {
    scores: {
      ...score(posterior, test),
      oodAuroc: outOfDistributionAuroc(posterior, test.x, others),
    },
    seconds,
    warnings: posterior.diagnostics.warnings,
    calibration:
      posterior.task === "regression"
        ? { quantiles: (posterior.predict(test.x) as RegressionPredictive).cdf(test.y as number[]) }
        : {
            probabilities: posterior.predict(test.x).probabilities,
            truth: classIndices(test.y, posterior.classes),
          },
    ...(outlined && { outline: outlineOf(posterior, test.x).toArray<number[][]>() }),
  };
}
