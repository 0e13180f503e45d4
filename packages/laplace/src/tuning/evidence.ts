import {
  lbfgs,
  type LikelihoodParams,
  type Likelihood,
  type Monitor,
  type Weights,
} from "@fsvi/model";
import { additiveNoise, NOISE_FLOOR } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { Design } from "../curvature/choices";
import type { Observer } from "../curvature/directions";
import type { Misfit } from "../curvature/measure";
import type { Hyperparameters } from "../curvature/structure";

/** What tuning changes. */
export interface Tunable {
  /** One for each group of weights. */
  readonly logPrecision: Tensor;
  /** Of the factor on the noise variances at which the curvature was measured. */
  readonly logNoiseScale: Tensor;
}

/** All that the evidence needs of the data. */
export interface Summary {
  readonly curvature: unknown;
  readonly misfit: Misfit;
  readonly weights: Weights;
  readonly noise: LikelihoodParams;
}

export const learnsNoise = ({ likelihood, noise }: Observer): boolean =>
  additiveNoise(likelihood, noise) !== undefined && likelihood.toJSON().noiseVariance === undefined;

/** A group whose weights vanish sends its precision to infinity, which is pruning; this only stops an overflow. */
const LOG_PRECISION_REACH = 20;

/** Within what a likelihood and float64 can hold. A noise that is not learned stays as it is. */
export function bounded({ logPrecision, logNoiseScale }: Tunable, observer: Observer): Tunable {
  const least = () =>
    T.log(
      T.div(2 * NOISE_FLOOR, T.min(additiveNoise(observer.likelihood, observer.noise) as Tensor)),
    );
  return {
    logPrecision: T.minimum(T.maximum(logPrecision, -LOG_PRECISION_REACH), LOG_PRECISION_REACH),
    logNoiseScale: learnsNoise(observer) ? T.maximum(logNoiseScale, least()) : T.scalar(0),
  };
}

/** The Gauss-Newton matrix goes as 1 / σ², and squared gradients as 1 / σ⁴. */
export function hyperparametersOf(
  { logPrecision, logNoiseScale }: Tunable,
  { choices }: Design,
): Hyperparameters {
  return {
    logPrecision,
    logGain: T.mul(logNoiseScale, choices.curvature === "empirical-fisher" ? -2 : -1),
  };
}

export function scaledNoise(observer: Observer, logNoiseScale: Tensor): LikelihoodParams {
  if (!learnsNoise(observer)) return observer.noise;
  const variance = T.mul(
    additiveNoise(observer.likelihood, observer.noise) as Tensor,
    T.exp(logNoiseScale),
  );
  return { logNoise: T.log(T.maximum(T.sub(variance, NOISE_FLOOR), NOISE_FLOOR)) };
}

/** log p(y | θ) − ½ θᵀ D θ − ½ (log det(G + D) − log det D), with θ held fixed. */
export function logEvidence(
  design: Design,
  likelihood: Likelihood,
  { curvature, misfit, weights, noise }: Summary,
  free: Tunable,
): Tensor {
  const { view, structure } = design;
  const tunable = bounded(free, { likelihood, noise });
  let { logLikelihood } = misfit;
  if (misfit.squaredError) {
    const standardError = T.sum(
      T.div(misfit.squaredError, additiveNoise(likelihood, noise) as Tensor),
    );
    const count = T.mul(misfit.rows, misfit.squaredError.size);
    const loss = T.add(
      T.mul(standardError, T.expm1(T.neg(tunable.logNoiseScale))),
      T.mul(count, tunable.logNoiseScale),
    );
    logLikelihood = T.sub(logLikelihood, T.mul(loss, 0.5));
  }
  const norms = view.perGroup(
    view.parts(weights).map((part) => T.sum(T.square(T.cast(part, "float64")))),
  );
  const penalty = T.add(
    T.matmul(norms, T.exp(tunable.logPrecision)),
    structure.logDetRatio(structure.solve(curvature, hyperparametersOf(tunable, design))),
  );
  return T.sub(logLikelihood, T.mul(penalty, 0.5));
}

export async function maximizeEvidence(
  design: Design,
  likelihood: Likelihood,
  summary: Summary,
  start: Tunable,
  monitor: Monitor,
): Promise<Tunable> {
  const steps = 200;
  const { params } = await lbfgs(
    (free: Tunable) => T.neg(logEvidence(design, likelihood, summary, free)),
    start,
    {
      maxIterations: steps,
      gradientTolerance: 1e-4,
      valueTolerance: 1e-10,
      onEvaluation: (step, loss) =>
        monitor.report({ phase: "maximising the evidence", step, steps, loss }),
    },
  );
  return bounded(params, { likelihood, noise: summary.noise });
}
