// Fits a mean-field Gaussian over the weights by maximising an evidence lower bound (ELBO).
import {
  type Architecture,
  type Batch,
  type FitContext,
  type Fitted,
  gaussianWeights,
  type LikelihoodParams,
  type MeanField,
  train,
  type TrainingSettings,
} from "@fsvi/model";
import { type NetworkSetup, scoreHeldOut } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { VALIDATION_SAMPLES } from "../common/diagnostics";
import { isotropicGaussian } from "./distribution";
import { klWeightPerRow } from "./options";
import { expandLogVariances, initTiedLogVariances, type TiedLogVariances } from "./tied-variances";

interface VariationalParams {
  /** With tied variances it has the means alone. */
  readonly q: MeanField;
  readonly tied?: TiedLogVariances;
  readonly likelihoodParams: LikelihoodParams;
  readonly auxiliary?: Tensor;
}

/** What an estimate of the ELBO is computed from. */
interface ElboInputs extends VariationalParams {
  /** With a variance for each weight, whether or not they are tied. */
  readonly q: MeanField;
  /** The network, with the normalisation statistics of this batch. */
  readonly architecture: Architecture;
  readonly batch: Batch;
}

export interface Elbo {
  /** Whether predictions use the linearised network. */
  readonly linearized: boolean;
  /** The initial value of a tensor that is trained along with q. */
  readonly auxiliary?: Tensor;
  /** The batch's mean of −E_q log p(y | f), and the divergence of q from the prior. */
  estimate(inputs: ElboInputs, key: Key): { expectedNll: Tensor; divergence: Tensor };
}

/** Estimates the two terms of an ELBO with independent keys, for terms that share no work. */
export function independentTerms(terms: {
  expectedNll(inputs: ElboInputs, key: Key): Tensor;
  divergence(inputs: ElboInputs, key: Key): Tensor;
}): Elbo["estimate"] {
  return (inputs, key) => {
    const [likelihoodKey, divergenceKey] = T.splitKey(key);
    return {
      expectedNll: terms.expectedNll(inputs, likelihoodKey),
      divergence: terms.divergence(inputs, divergenceKey),
    };
  };
}

interface MeanFieldSettings extends TrainingSettings {
  readonly initialVariance: number;
  readonly klWeight: number | "batch";
  readonly predictiveSamples: number;
  readonly variances?: "free" | "tied";
}

export interface FittedMeanField extends Fitted {
  readonly representation: ReturnType<typeof gaussianWeights>;
}

const expandDistribution = ({ q, tied }: VariationalParams): MeanField =>
  tied ? { mean: q.mean, logVariance: expandLogVariances(tied) } : q;

/** Minimises the expected negative log likelihood per row, plus β / N times the divergence. */
export async function fitMeanField(
  { architecture, likelihood, likelihoodParams, data, measureStatistics }: NetworkSetup,
  { linearized, auxiliary, estimate }: Elbo,
  options: MeanFieldSettings,
  { key, monitor }: FitContext,
): Promise<FittedMeanField> {
  const [initKey, trainKey, predictKey] = T.splitKey(key, 3);
  const mean = architecture.init(initKey);
  const initial =
    options.variances === "tied"
      ? { q: { mean, logVariance: {} }, tied: initTiedLogVariances(mean, options.initialVariance) }
      : { q: isotropicGaussian(mean, options.initialVariance) };

  const represent = (q: MeanField, samples: number, drawKey: Key) =>
    gaussianWeights(measureStatistics(q.mean), q, { linearized, samples, key: drawKey });

  function loss(params: VariationalParams, batch: Batch, stepKey: Key): Tensor {
    const { statistics } = architecture.applyToBatch(params.q.mean, batch.x);
    const inputs = {
      ...params,
      q: expandDistribution(params),
      architecture: architecture.withStatistics(statistics),
      batch,
    };
    const { expectedNll, divergence } = estimate(inputs, stepKey);
    const penalty = T.mul(divergence, klWeightPerRow(options.klWeight, batch));
    return T.add(expectedNll, T.cast(penalty, architecture.dtype));
  }

  function validate(params: VariationalParams, batch: Batch, drawKey: Key) {
    const samples = Math.min(options.predictiveSamples, VALIDATION_SAMPLES);
    const posterior = represent(expandDistribution(params), samples, drawKey);
    const score = scoreHeldOut(posterior, likelihood, params.likelihoodParams, batch);
    return { params: { ...params, likelihoodParams: score.likelihoodParams }, loss: score.loss };
  }

  const { params, diagnostics } = await train<VariationalParams>(
    {
      params: { ...initial, likelihoodParams, auxiliary },
      data,
      // Early checkpoints still have nearly the initial variances, however well they validate.
      burnIn: 0.05,
      loss,
      validate,
    },
    options,
    { key: trainKey, monitor },
  );
  return {
    representation: represent(expandDistribution(params), options.predictiveSamples, predictKey),
    likelihoodParams: params.likelihoodParams,
    diagnostics,
  };
}
