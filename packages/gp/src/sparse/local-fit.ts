// Trains the objective of `swsgp`, in which each row sees only its nearest inducing points.
import {
  type Batch,
  expectedLogLikelihood,
  type FitContext,
  type Fitted,
  type Optimizer,
  train,
} from "@fsvi/model";
import { batchMean, mapChunks } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { KernelDetails } from "../common/kernel-details";
import { chooseLink } from "../common/links";
import type { GpProblem } from "../common/problem";
import {
  hasFullCovariance,
  type InducingDistribution,
  predictWithRowSets,
  predictWithSharedSet,
} from "./local";
import { localPosterior } from "./local-posterior";
import { findNeighbors, mergeNeighborSets } from "./neighbors";
import { disableValidation } from "./options";

interface LocalSettings {
  readonly neighbors: number;
  readonly sharedPoints?: number;
  readonly jitter: number;
  readonly scaleKl: boolean;
  readonly optimize: boolean;
  readonly optimizePoints: boolean;
  readonly optimizer: Optimizer;
  readonly steps: number;
  readonly batchSize: number;
}

/** The inputs with the indices of each row's neighbours as extra columns, so that minibatches carry them along. */
function appendNeighborSets({ kernel, x }: GpProblem, points: Tensor, neighbors: number): Tensor {
  const appendToChunk = T.jit((rows: Tensor) => {
    const neighborSets = findNeighbors(kernel, points, rows, neighbors);
    return T.concat([rows, T.cast(neighborSets, "float64")], 1);
  });
  return mapChunks(x, 4 * points.shape[0], appendToChunk);
}

/** Trains from the problem's kernel and likelihood, and from the distribution `start`. */
export async function fitLocally(
  problem: GpProblem,
  start: InducingDistribution,
  settings: LocalSettings,
  context: FitContext,
): Promise<Fitted<KernelDetails>> {
  const { x, y, likelihood, kernel: initialKernel } = problem;
  const { jitter, sharedPoints } = settings;
  const hasFixedNeighbors = !hasFullCovariance(start);
  const trainsPoints = settings.optimizePoints && !hasFixedNeighbors;
  const [pointCount, inputCount] = start.points.shape;
  const neighbors = Math.min(settings.neighbors, pointCount);
  const activeCount = Math.min(sharedPoints ?? neighbors, pointCount);
  const klWeight = settings.scaleKl ? pointCount / activeCount : 1;
  const initial = {
    kernel: settings.optimize ? initialKernel.userKernel.params() : {},
    likelihoodParams: problem.likelihoodParams,
    q: start,
  };

  function loss(params: typeof initial, batch: Batch): Tensor {
    const kernel = initialKernel.withParams(params.kernel);
    const q = trainsPoints ? params.q : { ...params.q, points: start.points };
    const rows = T.slice(batch.x, 0, inputCount, 1);
    const neighborSets = hasFixedNeighbors
      ? T.cast(T.slice(batch.x, inputCount, inputCount + neighbors, 1), "int32")
      : findNeighbors(kernel, q.points, rows, neighbors);
    let marginals;
    if (sharedPoints) {
      const active = mergeNeighborSets(neighborSets, pointCount, activeCount);
      marginals = predictWithSharedSet(kernel, q, active, rows, jitter);
    } else {
      marginals = predictWithRowSets(kernel, q, neighborSets, rows, jitter);
    }
    const klPerRow = T.div(marginals.kl, batch.total / klWeight);
    const dataFit = expectedLogLikelihood(likelihood, params.likelihoodParams, marginals, batch.y);
    return batchMean(T.sub(klPerRow, dataFit), batch);
  }
  const inputs = hasFixedNeighbors ? appendNeighborSets(problem, start.points, neighbors) : x;
  const { params: trained, diagnostics } = await train(
    { params: initial, data: { x: inputs, y }, loss },
    disableValidation(settings),
    context,
  );

  const kernel = initialKernel.withParams(trained.kernel);
  const representation = localPosterior({
    kernel,
    rankingKernel: hasFixedNeighbors ? initialKernel : kernel,
    q: trained.q,
    neighbors,
    jitter,
    link: chooseLink(likelihood),
  });
  return { representation, likelihood, likelihoodParams: trained.likelihoodParams, diagnostics };
}
