// The matrices R by which sfr weighs a change of the outputs at its stored inputs.
import {
  fisherFactor,
  InducingKernel,
  type ObservationModel,
  type Rows,
  topIndices,
} from "@fsvi/laplace/internal";
import type { Architecture, Weights } from "@fsvi/model";
import { reduceChunks, splitIntoChunks, type Work } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

interface CouplingSettings {
  readonly jitter: number;
  readonly curvatureFloor: number;
  readonly curvatureRows?: number;
}

/** Rows that each stand for `weight` of the task's. */
interface Stratum extends Rows {
  readonly weight: number;
}

/** The rows' indices, in falling order of their curvature summed over the outputs. */
function* rankByCurvature(
  { architecture, weights, rowCost }: InducingKernel,
  observation: ObservationModel,
  data: Rows,
): Work<number[]> {
  const measureChunk = T.jit((x: Tensor, y: Tensor) => {
    const outputs = T.cast(architecture.apply(weights, x), "float64");
    return T.sum(T.square(fisherFactor(observation, outputs, T.cast(y, "float64"))), [0, 2]);
  });
  const curvatures = yield* reduceChunks(
    "ranking rows by curvature",
    splitIntoChunks(data.x.shape[0], rowCost),
    (start, end) => measureChunk(T.slice(data.x, start, end), T.slice(data.y, start, end)),
    (earlier, later) => T.concat([earlier, later]),
  );
  return topIndices(curvatures, Infinity);
}

/**
 * Takes `count` of the ranked rows: the first half as they are, and the others evenly from the rest.
 * A trained classifier has nearly all its curvature in a few rows, which uniform draws would miss.
 */
function stratifyRows(data: Rows, ranked: readonly number[], count: number): Stratum[] {
  const leading = ranked.slice(0, Math.floor(count / 2));
  const spreadCount = count - leading.length;
  const stride = (ranked.length - leading.length) / spreadCount;
  const spread = Array.from(
    { length: spreadCount },
    (_, i) => ranked[leading.length + Math.floor((i + 0.5) * stride)],
  );
  const gatherRows = (rows: number[]) => T.treeMap((values) => T.gather(values, rows), data);
  return [
    { ...gatherRows(leading), weight: 1 },
    { ...gatherRows(spread), weight: stride },
  ];
}

/**
 * R = K⁻¹ B K⁻¹ for each output: the curvature of the loss on all of `data`, with respect to the
 * function's values at the inducing points. K is the tangent kernel there, and B the dual parameter.
 */
export function* computeCoupling(
  architecture: Architecture,
  weights: Weights,
  { likelihood, likelihoodParams }: ObservationModel,
  data: Rows,
  inducingPoints: Tensor,
  { jitter, curvatureFloor, curvatureRows = Infinity }: CouplingSettings,
): Work<Tensor> {
  const kernel = new InducingKernel(architecture, weights, inducingPoints, jitter);
  const noise64 = T.treeMap((leaf) => T.cast(leaf, "float64"), likelihoodParams);
  const observation = { likelihood, likelihoodParams: noise64 };
  const strata =
    data.x.shape[0] > curvatureRows
      ? stratifyRows(data, yield* rankByCurvature(kernel, observation, data), curvatureRows)
      : [{ ...data, weight: 1 }];
  let curvature = T.scalar(0);
  for (const { weight, ...rows } of strata) {
    const duals = yield* kernel.sumDuals(observation, rows, curvatureFloor);
    curvature = T.add(curvature, T.mul(duals.curvature, weight));
  }
  const coupling = kernel.unwhiten(curvature);
  if (likelihood.task === "regression") return coupling;
  // A task has nearly no curvature in the logits of the classes that it lacks, which would leave
  // them free to drift. They get the identity instead.
  const classCounts = T.cast(T.sum(data.y, 0), "float64");
  const isClassPresent = T.reshape(T.less(0, classCounts), [-1, 1, 1]);
  return T.where(isClassPresent, coupling, T.eye(inducingPoints.shape[0]));
}
