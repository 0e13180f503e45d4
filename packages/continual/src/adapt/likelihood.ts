// A K-prior reconstructs the old gradient only for a generalised linear model's loss: one with the
// canonical link and nothing to learn. Likelihoods are told by what they compute, not by name.
import type { ObservationModel } from "@fsvi/laplace/internal";
import {
  bernoulli,
  categorical,
  type ClassLikelihood,
  gaussian,
  type Likelihood,
  type LikelihoodParams,
  OptionError,
  type TrainedNetwork,
} from "@fsvi/model";
import { getNoiseVariance } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { AdaptSettings } from "./options";

function getDefaultLikelihood({ finalActivation }: TrainedNetwork): Likelihood {
  if (finalActivation === "softmax") return categorical();
  if (finalActivation === "sigmoid") return bernoulli();
  return gaussian({ noiseVariance: 1 });
}

/** Whether its loss is the cross-entropy of a softmax, or for one output of a sigmoid. */
function isCrossEntropy(likelihood: ClassLikelihood, outputs: number): boolean {
  if (likelihood.logLikelihood || likelihood.extend) return false;
  const logits = T.reshape(T.linspace(-2, 3, 3 * outputs), [3, outputs]);
  const expected = (outputs === 1 ? bernoulli() : categorical()).logProbabilities(logits);
  const actual = likelihood.logProbabilities(logits);
  return actual.size === expected.size && T.max(T.abs(T.sub(actual, expected))).item() < 1e-9;
}

/** Whether it adds Gaussian noise whose variance training would not move. */
function hasFixedGaussianNoise(
  likelihood: Likelihood,
  likelihoodParams: LikelihoodParams,
): boolean {
  if (!getNoiseVariance(likelihood, likelihoodParams)) return false;
  const sumVariances = (params: LikelihoodParams) =>
    T.sum(getNoiseVariance(likelihood, params) as Tensor);
  const gradients = T.treeLeaves(T.grad(sumVariances)(likelihoodParams));
  return gradients.every((gradient) => T.max(T.abs(gradient)).item() === 0);
}

/** The likelihood that `adapt` uses, with its parameters in the network's dtype. */
export function resolveLikelihood(base: TrainedNetwork, settings: AdaptSettings): ObservationModel {
  const { outputs, dtype } = base.architecture;
  const likelihood = settings.likelihood ?? getDefaultLikelihood(base);
  const likelihoodParams = likelihood.init(T.ones([1, outputs]), T.ones([outputs]));
  const isSupported =
    likelihood.task === "classification"
      ? isCrossEntropy(likelihood, outputs)
      : hasFixedGaussianNoise(likelihood, likelihoodParams);
  if (!isSupported)
    throw new OptionError(
      `adapt needs the categorical likelihood, bernoulli for a single output, or gaussian with a noiseVariance, but it has ${likelihood.toJSON().type}.`,
    );

  for (const name of ["add", "remove"] as const) {
    const task = settings[name]?.task;
    if (task && task !== likelihood.task)
      throw new OptionError(
        `${name}.task is "${task}", but the likelihood is for ${likelihood.task}. Pass the likelihood that the network was trained with.`,
      );
  }
  return {
    likelihood,
    likelihoodParams: T.treeMap((leaf) => T.cast(leaf, dtype), likelihoodParams),
  };
}
