// Expectation-maximisation of the evidence, with draws of the posterior in place of its covariance.
import type { LikelihoodParams } from "@fsvi/model";
import { additiveNoise, flatten, NOISE_FLOOR, type Work } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Eigendecomposition, Key, Tensor } from "@fsvi/tensor-core";
import { learnsNoise, scaledNoise } from "../tuning/evidence";
import type { Features, LinearModel, Setting } from "./features";
import { type Mode, modeOf, whitened } from "./mode";
import { solved, type Solver, spectrumOf, type System } from "./solvers";

export interface Settings {
  readonly prior: "isotropic" | "g";
  readonly priorPrecision: number;
  readonly priorGroups: "shared" | "per-layer";
  readonly evidenceSteps: number;
  readonly evidenceSamples: number;
  readonly estimator: "data" | "weights";
  readonly offset: boolean;
  readonly samples: number;
  readonly solver: Solver;
  readonly preconditionerRank: number;
}

export interface Drawn {
  /** Of the weights from the trained ones, as weights × samples. */
  readonly deviations: Tensor;
  readonly noise: LikelihoodParams;
  /** Each group's precision, from the start to the one in use. */
  readonly precisionPath: number[][];
  readonly effectiveWeights: number;
  readonly residual: number;
  /** Whether the last update moved the precisions little. */
  readonly settled: boolean;
}

/** The change of a logarithm that counts as none. */
const SETTLED = 0.05;

/** A layer that is pruned sends its precision to infinity; this only stops an overflow. */
const MAX_PRECISION = 1e9;

/** γ / |θ|² over α. A noisy γ can be negative, and a mode can be 0. */
function factorsOf(effective: Tensor, squares: Tensor, precisions: Tensor): Tensor {
  const wanted = T.div(T.maximum(effective, 0.1), T.maximum(squares, 1e-300));
  return T.minimum(T.maximum(wanted, 1e-3), T.minimum(T.div(MAX_PRECISION, precisions), 1e3));
}

/** Each weight's share of γ = tr(H⁻¹ M), from whitened draws. The forms sum to the paper's eqs. 5 and 19. */
export function effectiveShares(
  features: Features,
  draws: Tensor,
  estimator: Settings["estimator"],
): Tensor {
  return estimator === "data"
    ? T.mean(T.mul(draws, features.gram(draws)), 1)
    : T.sub(1, T.mean(T.square(draws), 1));
}

/** Each weight's group, as int32. */
function groupsOf({ weights }: LinearModel, perLayer: boolean): Tensor {
  const positions = Object.values(weights).map((layer, i) =>
    T.treeMap(({ shape }) => T.full(shape, perLayer ? i : 0), layer),
  );
  return T.cast(flatten(positions), "int32");
}

function* scalesOf(model: LinearModel, noise: LikelihoodParams, { prior }: Settings): Work<Tensor> {
  if (prior === "isotropic") return T.ones([model.size]);
  const diagonal = yield* model.curvatureDiagonal(noise);
  const isLive = T.less(1e-30, diagonal);
  return T.where(isLive, T.div(1, T.sqrt(T.where(isLive, diagonal, 1))), 0);
}

/** σ² = |y − f|² / (n − γ) for each output, as the logarithm of its ratio to the last. */
function noiseChange(
  model: LinearModel,
  noise: LikelihoodParams,
  features: Features,
  draws: Tensor,
): Tensor {
  const [rows, outputs] = model.outputs.shape;
  const effective = T.sum(
    T.mean(T.reshape(T.square(features.times(draws)), [rows, outputs, -1]), 2),
    0,
  );
  const variance = T.div(
    T.sum(T.square(T.sub(model.data.y, model.outputs)), 0),
    T.maximum(T.sub(rows, effective), rows / 10),
  );
  return T.log(
    T.div(T.maximum(variance, 2 * NOISE_FLOOR), additiveNoise(model.likelihood, noise) as Tensor),
  );
}

export function* drawPosterior(
  model: LinearModel,
  initialNoise: LikelihoodParams,
  settings: Settings,
  key: Key,
): Work<Drawn> {
  const { solver, evidenceSteps, priorGroups } = settings;
  const { likelihood, outputs } = model;
  const [spectrumKey, solverKey, tuningKey, finalKey] = T.splitKey(key, 4);
  const groups = groupsOf(model, priorGroups === "per-layer");
  // One layer's part of the estimate from the data is far noisier than the whole.
  const estimator = priorGroups === "per-layer" ? "weights" : settings.estimator;
  const groupCount = T.max(groups).item() + 1;
  const perGroup = (values: Tensor) => T.scatterAdd(values, groups, groupCount);
  const tunesNoise = evidenceSteps > 0 && learnsNoise({ likelihood, noise: initialNoise });

  // The noise starts from the residuals, since a trained network brings none.
  const misfit = () =>
    T.maximum(T.mean(T.square(T.sub(model.data.y, outputs)), 0), 2 * NOISE_FLOOR);
  let noise = learnsNoise({ likelihood, noise: initialNoise })
    ? { logNoise: T.log(misfit()) }
    : initialNoise;
  let precisions = T.full([groupCount], settings.priorPrecision);
  let spectrum: Eigendecomposition | undefined;
  const scales = yield* scalesOf(model, noise, settings);
  const current = (): Setting => ({
    deviations: T.div(scales, T.sqrt(T.gather(precisions, groups))),
    noise,
    outputs,
  });
  function* solve(setting: Setting, system: System) {
    yield { phase: "solving", step: 0, steps: 1 };
    spectrum ??= spectrumOf(
      model.features(current()),
      solver,
      settings.preconditionerRank,
      spectrumKey,
    );
    return yield* solved(
      model.features(setting),
      outputs.shape[0],
      system,
      solver,
      spectrum,
      solverKey,
    );
  }
  function randomSystem(own: Key, columns: number): System {
    const [priorKey, targetKey] = T.splitKey(own);
    const prior = T.randomNormal(priorKey, [model.size, columns]);
    return {
      prior,
      targets: T.randomNormal(targetKey, [model.features(current()).rows, columns]),
      start: prior,
    };
  }

  const vector = T.where(T.less(0, scales), flatten(model.weights), 0);
  let mode: Mode = { vector, outputs: settings.offset ? outputs : model.along(vector) };
  let system = randomSystem(tuningKey, settings.evidenceSamples);
  let settled = evidenceSteps === 0;
  const precisionPath = [precisions.toArray<number[]>()];
  for (let step = 0; step < evidenceSteps && !settled; step++) {
    const setting = current();
    const features = model.features(setting);
    system = { ...system, start: (yield* solve(setting, system)).solution };
    mode = yield* modeOf(model, setting, mode, solve);
    const squares = perGroup(T.square(whitened(mode.vector, setting.deviations)));
    const factors = factorsOf(
      perGroup(effectiveShares(features, system.start, estimator)),
      squares,
      precisions,
    );
    const change = tunesNoise ? noiseChange(model, noise, features, system.start) : T.zeros([1]);
    [precisions, noise] = [
      T.mul(precisions, factors),
      tunesNoise ? scaledNoise({ likelihood, noise }, change) : noise,
    ];
    precisionPath.push(precisions.toArray<number[]>());
    settled = T.max(T.abs(T.concat([T.log(factors), change]))).item() < SETTLED;
    // One factor on all of F leaves its directions as they are.
    const gain = groupCount === 1 && change.size === 1 && Math.exp(-change.item()) / factors.item();
    spectrum = spectrum && gain ? { ...spectrum, values: T.mul(spectrum.values, gain) } : undefined;
  }

  const setting = current();
  const { solution, residual } = yield* solve(setting, randomSystem(finalKey, settings.samples));
  const effectiveWeights =
    T.sum(T.square(model.features(setting).times(solution))).item() / settings.samples;
  return {
    deviations: T.mul(solution, T.expandDims(setting.deviations, 1)),
    noise,
    precisionPath,
    effectiveWeights,
    residual,
    settled,
  };
}
