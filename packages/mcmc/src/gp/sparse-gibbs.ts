// A Gibbs sweep over the inducing values and the hyperparameters of a sparse Gaussian process.
import * as T from "@fsvi/tensor-core";
import { hmcSampler } from "../samplers/hmc";
import { metropolisSampler } from "../samplers/metropolis";
import { FINITE_START_REMEDY } from "../samplers/metropolis-hastings";
import { GIVEN } from "../samplers/point";
import { type ChainState, describeSampler, type Sampler } from "../samplers/sampler";
import type { Tuning } from "../samplers/tuning";
import { type BlockPosition, blockPosition, initBlockTuning, updateBlock } from "./gibbs-block";
import type { Hyperparameters } from "./hyperpriors";
import type { LatentDraw } from "./latent-model";
import type { SparseConditional, SparseTarget } from "./sparse-target";

interface GibbsState extends ChainState<LatentDraw> {
  readonly valueTuning?: Tuning;
  /** Absent if no hyperparameter is sampled. */
  readonly hyperTuning?: Tuning;
}

/**
 * Each step moves the whitened values v by Hamiltonian Monte Carlo, and then the hyperparameters θ by a random walk
 * (Hensman, Matthews, Filippone and Ghahramani, 2015, section 4). Given θ a gradient costs only N M, so a step costs
 * three projections of N M², however long its trajectory.
 */
export function sparseGibbsSampler(
  target: SparseTarget,
  { leapfrogSteps, movesHyper }: { leapfrogSteps: number; movesHyper: boolean },
): Sampler<LatentDraw> {
  const valueSampler = hmcSampler(
    (position: BlockPosition<T.Tensor, SparseConditional>) =>
      target.logDensityGiven(position.values, position[GIVEN]),
    { stepSize: 0.01, leapfrogSteps },
  );
  const hyperSampler = metropolisSampler(
    (position: BlockPosition<Hyperparameters, T.Tensor>) =>
      target.logDensity({ hyper: position.values, whitened: position[GIVEN] }),
    { targetAcceptance: 0.25 },
  );
  const holdHyper = T.jit(({ hyper, whitened }: LatentDraw) =>
    blockPosition(whitened, target.condition(hyper)),
  );

  return {
    description: describeSampler("sparse-gibbs", { leapfrogSteps }),
    remedy: FINITE_START_REMEDY,
    isTraceable: false,
    init(position): GibbsState {
      const valueTuning = initBlockTuning(valueSampler, holdHyper(position));
      if (!movesHyper) return { position, valueTuning };
      const hyperStart = blockPosition(position.hyper, position.whitened);
      return { position, valueTuning, hyperTuning: initBlockTuning(hyperSampler, hyperStart) };
    },
    step({ position, valueTuning, hyperTuning }: GibbsState, key, clock) {
      const [valueKey, hyperKey] = T.splitKey(key);
      const values = updateBlock(valueSampler, holdHyper(position), valueTuning, {
        key: valueKey,
        clock,
      });
      const whitened = values.position.values;
      const next: GibbsState = { position: { ...position, whitened }, valueTuning: values.tuning };
      if (!movesHyper) return [next, values.report];

      const hyperStart = blockPosition(position.hyper, whitened);
      const hyper = updateBlock(hyperSampler, hyperStart, hyperTuning, { key: hyperKey, clock });
      const last: GibbsState = {
        ...next,
        position: { hyper: hyper.position.values, whitened },
        hyperTuning: hyper.tuning,
      };
      return [last, { ...values.report, logDensity: hyper.report.logDensity }];
    },
  };
}
