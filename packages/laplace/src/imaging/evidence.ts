// Tuning the filters' prior and the noise.
import { adam } from "@fsvi/model";
import type { Work } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { covariancesOf, type Hyperparameters, priorEnergy, scatterOf } from "./filter-prior";
import type { Linearization } from "./linearization";
import { misfitOf } from "./operator";
import type { Terms } from "./route";

/** −log of the predictive complexity prior, for each block's expected total variation κ: κ − log |dκ / d log ℓ|. */
export function complexity(
  variationsAt: (logLengthscales: Tensor) => Tensor,
  logLengthscales: Tensor,
): Tensor {
  const [variations, slopes] = T.jvp(variationsAt, logLengthscales, T.ones(logLengthscales.shape));
  return T.sum(T.sub(variations, T.mul(T.log(T.add(T.square(slopes), 1e-24)), 0.5)));
}

/** |y − A x̂|² / 2σ² + θᵀ Σ⁻¹ θ / 2 + log det Σ_yy / 2, and the complexity times its weight. */
export function objectiveOf<Held>(
  linear: Linearization,
  filters: Tensor,
  terms: Terms<Held>,
  complexityWeight: number,
): (at: Hyperparameters, held: Held) => Tensor {
  const { blocks } = linear;
  const misfit = misfitOf(linear, linear.image);
  const scatters = blocks.map((block) => scatterOf(block, filters));
  return (at, held) => {
    const deviance = T.add(
      T.add(T.div(misfit, T.exp(at.logNoise)), priorEnergy(covariancesOf(blocks, at), scatters)),
      terms.logDet(at, held),
    );
    const variationsAt = (logLengthscales: Tensor) =>
      terms.variations({ ...at, logLengthscales }, held);
    return T.add(
      T.mul(deviance, 0.5),
      complexityWeight > 0
        ? T.mul(complexity(variationsAt, at.logLengthscales), complexityWeight)
        : 0,
    );
  };
}

const within = (x: Tensor, low: number, high: number) =>
  T.minimum(T.maximum(x, Math.log(low)), Math.log(high));

/** Adam on the logarithms. The bounds keep every factorisation sound. */
export function* tuned<Held>(
  objective: (at: Hyperparameters, held: Held) => Tensor,
  { prepare }: Pick<Terms<Held>, "prepare">,
  start: Hyperparameters,
  { steps, learnsNoise }: { steps: number; learnsNoise: boolean },
  key: Key,
): Work<Hyperparameters> {
  const optimizer = adam({ learningRate: Math.min(20 / steps, 0.3), beta2: 0.9 });
  const advance = T.jit((state: ReturnType<typeof optimizer.init<Hyperparameters>>, held: Held) => {
    const next = optimizer.update(state, T.grad(objective)(state.params, held), steps);
    const { logVariances, logLengthscales, logNoise } = next.params;
    const params = {
      logVariances: within(logVariances, 1e-3, 1e4),
      logLengthscales: within(logLengthscales, 0.05, 1e3),
      logNoise: learnsNoise ? T.maximum(logNoise, Math.log(1e-8)) : start.logNoise,
    };
    return { ...next, params };
  });
  let state = optimizer.init(start);
  for (let step = 0; step < steps; step++) {
    yield { phase: "tuning", step, steps };
    state = advance(
      state,
      (prepare && (yield* prepare(state.params, step, T.foldIn(key, step)))) as Held,
    );
  }
  return state.params;
}
