import { flatten } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { type Point, pointAt, positionAt, unlessUndefined, vectorOf } from "./point";
import { type ChainState, describe, type LogDensity, type Sampler } from "./sampler";

/** By then the bracket has shrunk to the current point, to within rounding. */
const MAX_TRIES = 100;

/**
 * Elliptical slice sampling (Murray, Adams and MacKay, 2010), for a likelihood under a Gaussian prior of mean 0.
 * With ν from the prior, it searches θ cos α + ν sin α for a point whose likelihood is above a random level.
 * It has nothing to tune, never rejects, and costs a few likelihoods a step.
 *
 * @param drawPrior - Defaults to standard normal numbers.
 */
export function ellipticalSliceSampler<Position>(
  logLikelihood: LogDensity<Position>,
  drawPrior?: (key: Key) => Position,
): Sampler<Position> {
  type State = ChainState<Position> & { point: Point };
  const begin = T.jit((like: Position, key: Key) => {
    const [priorKey, searchKey] = T.splitKey(key);
    const other = drawPrior
      ? flatten(T.treeMap((_, leaf) => leaf, like, drawPrior(priorKey)))
      : T.randomNormal(priorKey, vectorOf(like).shape);
    return { other, uniforms: T.randomUniform(searchKey, [MAX_TRIES + 1]) };
  });
  const stateAt = (like: Position, vector: Tensor): State => ({
    position: positionAt(like, vector),
    point: pointAt(logLikelihood, like, vector),
  });
  const turned = T.jit(({ position, point }: State, other: Tensor, angle: Tensor) =>
    stateAt(position, T.add(T.mul(point.vector, T.cos(angle)), T.mul(other, T.sin(angle)))),
  );
  return {
    description: describe("elliptical-slice", {}),
    remedy: "Start where the likelihood is finite.",
    isTraceable: false,
    init: T.jit((position: Position) => stateAt(position, vectorOf(position))),
    step(state: State, key) {
      const { other, uniforms } = begin(state.position, key);
      const u = uniforms.data();
      const level = state.point.logDensity.item() + Math.log(u[MAX_TRIES]);
      let angle = 2 * Math.PI * u[0];
      let low = angle - 2 * Math.PI;
      let high = angle;
      let tries = 1;
      let next = state;
      for (; tries < MAX_TRIES; angle = low + (high - low) * u[tries++]) {
        const tried = unlessUndefined(
          () => turned(state, other, T.scalar(angle)),
          () => undefined,
        );
        if (tried && tried.point.logDensity.item() > level) {
          next = tried;
          break;
        }
        [low, high] = angle < 0 ? [angle, high] : [low, angle];
      }
      return [next, { logDensity: next.point.logDensity, evaluations: T.scalar(tries) }];
    },
  };
}
