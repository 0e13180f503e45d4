// The T-stage: a map under which the variational functions look like the sampled ones.
import {
  adam,
  type Architecture,
  type FitContext,
  type MeanField,
  train,
  type Weights,
} from "@fsvi/model";
import {
  inPhase,
  jacobianCovariance,
  linearize,
  mapInTurn,
  variancesOf,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { logGaussian, type Measurement, withJitter } from "./measurements";
import { type MapKind, nearIdentity, type PointMap, unmapped } from "./maps";

/** The linearised variational functions at some inputs, and the sampled ones there, as count × M × latents. */
export interface Evidence extends Measurement {
  readonly sampled: Tensor;
}

/** A linearised covariance is singular once the points outnumber the weights, and near it long before. */
const JITTER = 0.01;

/** Of each squared step outside a map's range. */
const PENALTY = 1e4;

export function evidenceAt(
  architecture: Architecture,
  q: MeanField,
  samples: Weights,
  x: Tensor,
): Evidence {
  const linear = linearize(architecture, q.mean, x);
  return {
    x,
    mean: T.expandDims(T.transpose(T.cast(linear.output, "float64")), 2),
    factor: withJitter(jacobianCovariance(linear, variancesOf(q)), JITTER),
    sampled: T.cast(
      mapInTurn((weights: Weights) => architecture.apply(weights, x), samples),
      "float64",
    ),
  };
}

/** The negative log likelihood of the sampled functions for each value, up to a constant, and how far they leave the map's range. */
export function misfitOf(
  map: PointMap,
  network: Architecture,
  evidence: Evidence,
): { loss: Tensor; excess: Tensor } {
  const { f, logSlope, excess } = unmapped(map, network, evidence.sampled, evidence.x);
  const loss = T.neg(T.add(T.div(logGaussian(evidence, f), evidence.mean.size), T.mean(logSlope)));
  return { loss: T.add(loss, T.mul(T.mean(T.square(excess)), PENALTY)), excess: T.max(excess) };
}

/**
 * Fits each kind on all sets but the first, which judges them. If none does better there than no map, there is none.
 *
 * @param sets - With one more axis in front.
 */
export async function fitMap(
  sets: Evidence,
  network: Architecture,
  { kinds, steps }: { kinds: readonly MapKind[]; steps: number },
  { key, monitor }: FitContext,
): Promise<PointMap | undefined> {
  const setAt = (index: Tensor | number) => T.treeMap((all) => T.gather(all, index), sets);
  const judge = T.jit((map: PointMap) => misfitOf(map, network, setAt(0)));
  const reach = 3 * Math.max(T.max(T.abs(sets.sampled)).item(), 1);
  const [initKey, trainKey] = T.splitKey(key);
  let [best, lowest]: [PointMap | undefined, number] = [
    undefined,
    judge(nearIdentity("linear", network, reach, initKey)).loss.item(),
  ];

  for (const kind of kinds) {
    const { params: map } = await train(
      {
        params: nearIdentity(kind, network, reach, initKey),
        data: { x: T.zeros([1, 1]), y: T.zeros([1, 1]) },
        loss: (own, _, stepKey) => {
          const { loss } = misfitOf(
            own,
            network,
            setAt(T.add(T.randomInt(stepKey, sets.x.shape[0] - 1, []), 1)),
          );
          // A narrow Gaussian makes the loss span many orders of magnitude, and this keeps its optimum.
          return T.mul(T.sign(loss), T.log1p(T.abs(loss)));
        },
      },
      {
        steps,
        batchSize: 1,
        optimizer: adam({ learningRate: 0.003 }),
        validationFraction: 0,
        patience: 1,
      },
      { key: trainKey, monitor: inPhase(monitor, `fitting a ${kind} map`) },
    );
    const { loss, excess } = judge(map);
    if (excess.item() === 0 && loss.item() < lowest) [best, lowest] = [map, loss.item()];
  }
  return best;
}
