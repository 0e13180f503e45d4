// What every Laplace method leaves: an approximation, a way to predict with it, and perhaps a residual.
import type { Latent, Representation, Units } from "@fsvi/model";
import { byChunks, finished } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { type Residual, residualCovariance, unitVariances } from "../rgpr/residual";
import { storedState } from "./stored";
import { drawJointly, inUserUnits, type JointCovariance, requireJoint } from "./joint";
import { isClosedForm, latentOf, type LinkSettings, type Moments, pairedNormals } from "./links";
import { type Conditioned, updated } from "./refine";

/** What a Laplace posterior tells besides its predictions. */
export interface LaplaceDetails extends JointCovariance {
  /** Of the prior on the weights: one value, or one for each weight matrix and bias in the subset. */
  readonly priorPrecision: readonly number[];
}

/** What it tells as well where its weights were trained towards a mode. */
export interface EvidenceDetails extends LaplaceDetails {
  /**
   * The estimate of log p(y | x) for all the rows that it has seen, in your units. Estimates under
   * different structures or curvatures cannot be compared.
   */
  readonly logEvidence: number;
}

export interface State extends Conditioned {
  readonly link: LinkSettings;
  readonly residual?: Residual;
}

export function withVariance({ mean, covariance }: Moments, extra: Tensor): Moments {
  return {
    mean,
    covariance: T.addDiagonal(covariance, T.broadcastTo(T.expandDims(extra, 1), mean.shape)),
  };
}

export function laplaceRepresentation(units: Units, state: State): Representation<LaplaceDetails> {
  const { approximation, link, residual, logEvidence } = state;
  const { design, weights, rows, hyperparameters } = approximation.parts;
  const { architecture } = design.view;
  const network = { architecture, weights };
  const through = link.predictive === "network" ? "network" : "linearized";

  const latent = T.jit(
    (x: Tensor, gaussian: boolean, predictive: LinkSettings["predictive"]): Latent => {
      if (predictive === "map") return { mean: T.expandDims(approximation.linearAt(x).mean, 0) };
      const extra =
        residual && T.matmul(unitVariances(network, residual, x), T.exp(residual.logScales));
      if (through === "linearized")
        return latentOf(
          extra ? withVariance(approximation.moments(x), extra) : approximation.moments(x),
          { ...link, predictive },
          gaussian,
        );
      const mean = approximation.draws(x, link.samples, link.key, through);
      const noise = pairedNormals(T.foldIn(link.key, -1), [link.samples, 1, architecture.outputs]);
      return { mean: extra ? T.add(mean, T.mul(T.expandDims(T.sqrt(extra), 1), noise)) : mean };
    },
  );
  const latentAt = (x: Tensor, gaussian: boolean, predictive: LinkSettings["predictive"]) =>
    byChunks(x, approximation.rowCost, (some) => latent(some, gaussian, predictive), 1);
  const draws = T.jit((x: Tensor, count: number, key: Key) =>
    link.predictive === "map"
      ? T.broadcastTo(approximation.linearAt(x).mean, [count, x.shape[0], architecture.outputs])
      : T.slice(approximation.draws(x, 2 * count, key, through), 0, count),
  );

  return {
    latent: (x, gaussian) => latentAt(x, gaussian, link.predictive),
    marginalDraws: isClosedForm(link.predictive)
      ? (x) => latentAt(x, false, "sampled").mean
      : undefined,
    sample(x, count, key) {
      if (x.shape[0] === 0) return T.zeros([count, 0, architecture.outputs]);
      if (residual) requireJoint(x.shape[0]);
      const [weightKey, residualKey] = T.splitKey(key);
      const own = byChunks(x, design.view.rowCost, (some) => draws(some, count, weightKey), 1);
      return residual
        ? T.add(own, drawJointly(residualCovariance(network, residual, x), own.shape, residualKey))
        : own;
    },
    update: (x, y, likelihood, noise) =>
      laplaceRepresentation(units, {
        ...state,
        ...finished(updated(state, { likelihood, noise }, { x, y }, link.key)),
      }),
    ...(!residual &&
      !design.view.options.independentOutputs && {
        weightGaussian: () => approximation.overWeights(),
      }),
    store: () => storedState(state),
    details: {
      ...inUserUnits(units, architecture.outputs, (x, output, other) =>
        T.add(
          approximation.covariance(x, output, other),
          residual && output === other ? residualCovariance(network, residual, x) : 0,
        ),
      ),
      priorPrecision: T.exp(hyperparameters.logPrecision).toArray<number[]>(),
      ...(logEvidence !== undefined && {
        logEvidence: logEvidence - rows * T.sum(T.log(units.targets.scale)).item(),
      }),
    },
  };
}
