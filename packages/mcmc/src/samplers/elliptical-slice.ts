import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import {
  catchNumericalError,
  evaluatePoint,
  flattenPosition,
  type Point,
  unflattenPosition,
} from "./point";
import {
  type ChainState,
  describeSampler,
  type LogDensity,
  requireFunctions,
  type Sampler,
  type StepReport,
} from "./sampler";

/** By then the bracket has shrunk to the current point, to within rounding. */
const MAX_TRIES = 100;

/**
 * Elliptical slice sampling (Murray, Adams and MacKay, 2010), for a likelihood under a Gaussian prior of mean 0.
 * With ν from the prior, it searches θ cos α + ν sin α for a point whose likelihood is above a random threshold.
 * It has nothing to tune, never rejects, and costs a few likelihoods a step.
 *
 * @param drawPrior - Draws a position from the prior. Defaults to a standard normal.
 */
export function ellipticalSliceSampler<Position>(
  logLikelihood: LogDensity<Position>,
  drawPrior?: (key: Key) => Position,
): Sampler<Position> {
  type State = ChainState<Position> & { point: Point };
  requireFunctions("ellipticalSliceSampler", { logLikelihood });
  if (drawPrior !== undefined) requireFunctions("ellipticalSliceSampler", { drawPrior });

  function drawPriorVector(template: Position, key: Key): Tensor {
    if (!drawPrior) return T.randomNormal(key, flattenPosition(template).shape);
    // Mapping over the template puts the draw's tensors in the position's order.
    return T.ravelTree(T.treeMap((_, leaf) => leaf, template, drawPrior(key)));
  }
  const drawRandomness = T.jit((template: Position, key: Key) => {
    const [priorKey, searchKey] = T.splitKey(key);
    return {
      priorDraw: drawPriorVector(template, priorKey),
      uniforms: T.randomUniform(searchKey, [MAX_TRIES + 1]),
    };
  });
  const createState = (template: Position, vector: Tensor): State => ({
    position: unflattenPosition(template, vector),
    point: evaluatePoint(logLikelihood, template, vector),
  });
  const moveAlongEllipse = T.jit(({ position, point }: State, priorDraw: Tensor, angle: Tensor) => {
    const vector = T.add(T.mul(point.vector, T.cos(angle)), T.mul(priorDraw, T.sin(angle)));
    return createState(position, vector);
  });
  const finishStep = (state: State, evaluations: number): [State, StepReport] => [
    state,
    { logDensity: state.point.logDensity, evaluations: T.scalar(evaluations) },
  ];

  return {
    description: describeSampler("elliptical-slice", {}),
    remedy: "Start where the likelihood is finite.",
    isTraceable: false,
    init: T.jit((position: Position) => createState(position, flattenPosition(position))),
    step(state: State, key) {
      const randomness = drawRandomness(state.position, key);
      const uniforms = randomness.uniforms.data();
      const threshold = state.point.logDensity.item() + Math.log(uniforms[MAX_TRIES]);
      let angle = 2 * Math.PI * uniforms[0];
      let low = angle - 2 * Math.PI;
      let high = angle;
      for (let tries = 1; tries < MAX_TRIES; tries++) {
        const candidate = catchNumericalError(
          () => moveAlongEllipse(state, randomness.priorDraw, T.scalar(angle)),
          () => undefined,
        );
        if (candidate && candidate.point.logDensity.item() > threshold)
          return finishStep(candidate, tries);
        // Shrink the bracket towards the current point, which is at angle 0.
        if (angle < 0) low = angle;
        else high = angle;
        angle = low + (high - low) * uniforms[tries];
      }
      return finishStep(state, MAX_TRIES);
    },
  };
}
