// Where every method that trains a network starts.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { NOISE_FLOOR } from "../likelihoods/gaussian";
import type { Likelihood, LikelihoodParams, Problem } from "../likelihoods/likelihood";
import { learnsNoise } from "../likelihoods/log-likelihood";
import type { Architecture, Network, Weights } from "../networks/network";
import { isTrained, type TrainedNetwork } from "../networks/trained";
import { spreadRows } from "./batches";

/** A network built for a problem. Its tensors are in the network's dtype. */
export interface NetworkSetup {
  /** The network with its sizes. */
  readonly architecture: Architecture;
  /** The problem's. */
  readonly likelihood: Likelihood;
  /** The likelihood's starting parameters. */
  readonly likelihoodParams: LikelihoodParams;
  /** The standardised training data, with any groups. */
  readonly data: { x: Tensor; y: Tensor; groups?: Tensor };
  /** The architecture to predict with: its batch statistics are measured on the data, under these weights. */
  measureStatistics(weights: Weights): Architecture;
}

/** Batch statistics are measured on at most this many rows, spread evenly through the data. */
const MEASURED_ROWS = 1000;

/** The logarithm of a trained network's mean squared error, for each output. */
function estimateLogNoise({ architecture, weights }: TrainedNetwork, x: Tensor, y: Tensor): Tensor {
  const error = T.mean(T.square(T.sub(architecture.apply(weights, x), y)), 0);
  return T.log(T.add(error, NOISE_FLOOR));
}

/** Builds a network for a problem. */
export function setUpNetwork(problem: Problem, network: Network): NetworkSetup {
  const { likelihood } = problem;
  const architecture = network.build(problem.x.shape.slice(1), problem.latents);
  const convert = <Tree>(tree: Tree) => T.treeMap((leaf) => T.cast(leaf, architecture.dtype), tree);
  const data = convert({ x: problem.x, y: problem.y });
  const rows = spreadRows(data.x.shape[0], MEASURED_ROWS);

  let likelihoodParams = convert(likelihood.init(problem.y, problem.targets.scale));
  // A trained network's targets are on no known scale, so a learned noise starts at its own error.
  if (isTrained(network) && learnsNoise(likelihood, likelihoodParams)) {
    const logNoise = estimateLogNoise(network, T.gather(data.x, rows), T.gather(data.y, rows));
    likelihoodParams = { ...likelihoodParams, logNoise };
  }

  const measure = T.jit(
    (weights: Weights) => architecture.applyToBatch(weights, T.gather(data.x, rows)).statistics,
  );
  return {
    architecture,
    likelihood,
    likelihoodParams,
    data: problem.groups ? { ...data, groups: problem.groups } : data,
    measureStatistics: (weights) => architecture.withStatistics(measure(weights)),
  };
}
