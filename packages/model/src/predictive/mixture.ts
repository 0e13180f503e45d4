import {
  abs,
  add,
  div,
  exp,
  floor,
  less,
  lessEqual,
  log,
  logSumExp,
  max,
  mean,
  min,
  minimum,
  mul,
  normalQuantile,
  reshape,
  sqrt,
  square,
  sub,
  sum,
  type Tensor,
  where,
  zerosLike,
} from "@fsvi/tensor-core";
import type { Law } from "../likelihoods/likelihood";

/** A mixture of the distributions along the first axis. */
export class Mixture {
  readonly mean: Tensor;
  readonly variance: Tensor;
  readonly epistemicVariance: Tensor;

  /** `latentVariance` is the part of each component's variance that is not noise. Without `weights` the components are equally likely.
   * A `knownMean` is free of the rounding that would give equal components a spread. */
  constructor(
    readonly law: Law,
    readonly latentVariance?: Tensor,
    readonly weights?: Tensor,
    knownMean?: Tensor,
  ) {
    this.mean = knownMean ?? this.average(law.mean);
    const squaredOffsets = square(sub(law.mean, this.mean));
    this.variance = this.average(add(squaredOffsets, law.variance));
    this.epistemicVariance = this.average(add(squaredOffsets, latentVariance ?? 0));
  }

  private average(values: Tensor): Tensor {
    return this.weights ? sum(mul(values, reshape(this.weights, [-1, 1, 1])), 0) : mean(values, 0);
  }

  /** Of each row's outputs together. */
  logProb(y: Tensor): Tensor {
    const componentLogProbs = sum(this.law.logProb(y), -1);
    return this.weights
      ? logSumExp(add(componentLogProbs, reshape(log(this.weights), [-1, 1])), 0)
      : sub(logSumExp(componentLogProbs, 0), Math.log(componentLogProbs.shape[0]));
  }

  cdf(y: Tensor): Tensor {
    return this.average(this.law.cdf(y));
  }

  /** Newton's method from the Gaussian quantile, which bisects whenever a step would leave the bracket. */
  quantile(p: number): Tensor {
    let [low, high] = this.bracketQuantile(p);
    const deviation = sqrt(this.variance);
    let y = add(this.mean, mul(deviation, normalQuantile(p)));
    for (let iteration = 0; iteration < 200; iteration++) {
      const excess = sub(this.cdf(y), p);
      low = where(less(excess, 0), y, low);
      high = where(less(excess, 0), high, y);
      const resolution = add(mul(deviation, 1e-13), mul(abs(y), 4 * Number.EPSILON));
      const done = add(
        lessEqual(abs(excess), 1e-13 * Math.min(p, 1 - p) + Number.EPSILON * p),
        lessEqual(sub(high, low), resolution),
      );
      if (min(done).item() > 0) break;
      const newton = sub(y, div(excess, this.average(exp(this.law.logProb(y)))));
      const inside = mul(less(low, newton), less(newton, high));
      y = where(done, y, where(inside, newton, mul(add(low, high), 0.5)));
    }
    return y;
  }

  /** The least whole number at which the distribution function reaches `p`, by bisection. */
  countQuantile(p: number): Tensor {
    let high = minimum(floor(add(this.bracketQuantile(p)[1], 1)), Number.MAX_SAFE_INTEGER);
    let low = sub(zerosLike(high), 1);
    while (max(sub(high, low)).item() > 1) {
      const middle = floor(add(low, mul(sub(high, low), 0.5)));
      const below = less(this.cdf(middle), p);
      low = where(below, middle, low);
      high = where(below, high, middle);
    }
    return high;
  }

  /** Cantelli's inequality bounds the quantiles of any distribution by its mean and variance. */
  private bracketQuantile(p: number): [Tensor, Tensor] {
    const deviation = sqrt(this.variance);
    const odds = Math.sqrt(p / (1 - p));
    return [sub(this.mean, div(deviation, odds)), add(this.mean, mul(deviation, odds))];
  }
}
