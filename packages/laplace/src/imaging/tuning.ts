// Tuning the prior on the filters, and the noise.
import { adam } from "@fsvi/model";
import type { Work } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { clamp } from "../common/tensors";
import { blockCovariances, blockScatter, type Hyperparameters, priorEnergy } from "./filter-prior";
import type { Linearization } from "./linearization";
import { MIN_NOISE_VARIANCE, squaredError } from "./problem";
import type { EvidenceTerms } from "./solver";

type Objective<Estimates> = (hyperparameters: Hyperparameters, estimates: Estimates) => Tensor;

/** −log of the predictive complexity prior: Σ κ − log |dκ / d log ℓ|, over each block's expected total variation κ. */
export function complexityPenalty(
  computeVariations: (logLengthscales: Tensor) => Tensor,
  logLengthscales: Tensor,
): Tensor {
  const [variations, slopes] = T.jvp(
    computeVariations,
    logLengthscales,
    T.ones(logLengthscales.shape),
  );
  const logAbsoluteSlopes = T.mul(T.log(T.add(T.square(slopes), 1e-24)), 0.5);
  return T.sum(T.sub(variations, logAbsoluteSlopes));
}

/**
 * The negative log evidence |y − A x̂|² / 2σ² + θᵀ Σ⁻¹ θ / 2 + log det Σ_yy / 2 at the filters θ, plus
 * `complexityWeight` times the complexity penalty.
 */
export function createObjective<Estimates>(
  linear: Linearization,
  filters: Tensor,
  terms: EvidenceTerms<Estimates>,
  complexityWeight: number,
): Objective<Estimates> {
  const { blocks } = linear;
  const error = squaredError(linear, linear.image);
  const scatters = blocks.map((block) => blockScatter(block, filters));
  return (hyperparameters, estimates) => {
    const dataTerm = T.div(error, T.exp(hyperparameters.logNoise));
    const priorTerm = priorEnergy(blockCovariances(blocks, hyperparameters), scatters);
    const deviance = T.add(T.add(dataTerm, priorTerm), terms.logDet(hyperparameters, estimates));
    const negativeLogEvidence = T.mul(deviance, 0.5);
    if (complexityWeight === 0) return negativeLogEvidence;
    const penalty = complexityPenalty(
      (logLengthscales) => terms.variations({ ...hyperparameters, logLengthscales }, estimates),
      hyperparameters.logLengthscales,
    );
    return T.add(negativeLogEvidence, T.mul(penalty, complexityWeight));
  };
}

/** Keeps the hyperparameters where every Cholesky factorisation is sound. */
function clampHyperparameters({
  logVariances,
  logLengthscales,
  logNoise,
}: Hyperparameters): Hyperparameters {
  return {
    logVariances: clamp(logVariances, Math.log(1e-3), Math.log(1e4)),
    logLengthscales: clamp(logLengthscales, Math.log(0.05), Math.log(1e3)),
    logNoise: T.maximum(logNoise, Math.log(MIN_NOISE_VARIANCE)),
  };
}

/** Minimises the objective by Adam on the logarithms. */
export function* tuneHyperparameters<Estimates>(
  objective: Objective<Estimates>,
  { prepare }: Pick<EvidenceTerms<Estimates>, "prepare">,
  initial: Hyperparameters,
  { steps, tuneNoise }: { steps: number; tuneNoise: boolean },
  key: Key,
): Work<Hyperparameters> {
  const optimizer = adam({ learningRate: Math.min(20 / steps, 0.3), beta2: 0.9 });
  let state = optimizer.init(initial);
  const takeStep = T.jit((current: typeof state, estimates: Estimates) => {
    const next = optimizer.update(current, T.grad(objective)(current.params, estimates), steps);
    const params = clampHyperparameters(next.params);
    return { ...next, params: tuneNoise ? params : { ...params, logNoise: initial.logNoise } };
  });
  for (let step = 0; step < steps; step++) {
    yield { phase: "tuning", step, steps };
    const estimates = prepare ? yield* prepare(state.params, step, T.foldIn(key, step)) : undefined;
    state = takeStep(state, estimates as Estimates);
  }
  return state.params;
}
