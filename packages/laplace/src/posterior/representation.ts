// Predicting, sampling and updating with a Laplace posterior.
import type { Latent, Representation, Units } from "@fsvi/model";
import { mapChunks, runWorkSync } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { drawJointly, exposeCovariance, type JointCovariance, requireJointSize } from "./joint";
import {
  addVariance,
  applyLink,
  drawAntitheticNormals,
  isClosedForm,
  type Predictive,
} from "./links";
import { updatePosterior } from "./refine";
import { residualCovariance, residualVariance } from "./residual";
import type { LaplaceState } from "./state";
import { storeState } from "./stored";

/** What a Laplace posterior offers besides its predictions. */
export interface LaplaceDetails extends JointCovariance {
  /** The precision of the prior on the weights: one value, or one for each weight matrix and bias in the subset. */
  readonly priorPrecision: readonly number[];
}

/** What a Laplace posterior also offers if its weights were trained towards a mode. */
export interface EvidenceDetails extends LaplaceDetails {
  /**
   * The estimate of log p(y | x) for all the rows that it has seen, in your units. Estimates under
   * different structures or curvatures cannot be compared.
   */
  readonly logEvidence: number;
}

function createDetails(units: Units, state: LaplaceState): LaplaceDetails | EvidenceDetails {
  const { approximation, residual, logEvidence } = state;
  const { design, weights, rows, hyperparameters } = approximation.parts;
  const { architecture } = design.view;

  function computeCovariance(x: Tensor, output: number, other: number): Tensor {
    // The residual is independent between outputs.
    const residualTerm =
      residual && output === other ? residualCovariance({ architecture, weights }, residual, x) : 0;
    return T.add(approximation.jointCovariance(x, output, other), residualTerm);
  }

  const details = {
    ...exposeCovariance(units, architecture.outputs, computeCovariance),
    priorPrecision: T.exp(hyperparameters.logPrecision).toArray<number[]>(),
  };
  if (logEvidence === undefined) return details;
  const logScale = T.sum(T.log(units.targets.scale)).item();
  return { ...details, logEvidence: logEvidence - rows * logScale };
}

export function laplaceRepresentation(
  units: Units,
  state: LaplaceState,
): Representation<LaplaceDetails> {
  const { approximation, link, residual } = state;
  const { design, weights } = approximation.parts;
  const { view } = design;
  const { architecture } = view;
  const network = { architecture, weights };
  const through = link.predictive === "network" ? "network" : "linearized";

  const predictChunk = T.jit((x: Tensor, isGaussian: boolean, predictive: Predictive): Latent => {
    if (predictive === "map") return { mean: T.expandDims(approximation.linearize(x).mean, 0) };
    const extraVariance = residual ? residualVariance(network, residual, x) : undefined;
    if (through === "linearized") {
      const base = approximation.predictMoments(x);
      const moments = extraVariance ? addVariance(base, extraVariance) : base;
      return applyLink(moments, { ...link, predictive }, isGaussian);
    }
    const draws = approximation.drawFunctions(x, link.samples, link.key, through);
    if (!extraVariance) return { mean: draws };
    const noiseShape = [link.samples, 1, architecture.outputs];
    const noise = drawAntitheticNormals(T.foldIn(link.key, -1), noiseShape);
    return { mean: T.add(draws, T.mul(T.expandDims(T.sqrt(extraVariance), 1), noise)) };
  });

  const predictLatent = (x: Tensor, isGaussian: boolean, predictive: Predictive) =>
    mapChunks(x, approximation.rowCost, (chunk) => predictChunk(chunk, isGaussian, predictive), 1);

  const sampleChunk = T.jit((x: Tensor, count: number, key: Key) => {
    if (link.predictive === "map") {
      const { mean } = approximation.linearize(x);
      return T.broadcastTo(mean, [count, ...mean.shape]);
    }
    // The first half of antithetic draws are independent of each other.
    return T.slice(approximation.drawFunctions(x, 2 * count, key, through), 0, count);
  });

  const isWeightGaussian = !residual && !view.options.independentOutputs;

  return {
    latent: (x, isGaussian) => predictLatent(x, isGaussian, link.predictive),
    marginalDraws: isClosedForm(link.predictive)
      ? (x) => predictLatent(x, false, "sampled").mean
      : undefined,
    sample(x, count, key) {
      if (x.shape[0] === 0) return T.zeros([count, 0, architecture.outputs]);
      if (residual) requireJointSize(x.shape[0]);
      const [weightKey, residualKey] = T.splitKey(key);
      const draws = mapChunks(x, view.rowCost, (chunk) => sampleChunk(chunk, count, weightKey), 1);
      if (!residual) return draws;
      const covariance = residualCovariance(network, residual, x);
      return T.add(draws, drawJointly(covariance, draws.shape, residualKey));
    },
    update(x, y, likelihood, likelihoodParams) {
      const posterior = runWorkSync(
        updatePosterior(state, { likelihood, likelihoodParams }, { x, y }, link.key),
      );
      return laplaceRepresentation(units, { ...state, ...posterior });
    },
    weightGaussian: isWeightGaussian ? () => approximation.toWeightGaussian() : undefined,
    store: () => storeState(state),
    details: createDetails(units, state),
  };
}
