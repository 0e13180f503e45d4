// FSVI's prior: a network with Gaussian weights, either newly made or from an earlier posterior.
import {
  type Architecture,
  type MeanField,
  type Network,
  OptionError,
  type Posterior,
  type Problem,
  type Units,
} from "@fsvi/model";
import {
  getLastLayer,
  isTrained,
  Model,
  type NetworkSetup,
  standardize,
  unstandardize,
} from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { FsviVariant } from "../divergences/function-space";
import { isotropicGaussian } from "../mean-field/distribution";
import type { FittedMeanField } from "../mean-field/fit";

type MeanFieldRepresentation = FittedMeanField["representation"];

const getRepresentation = (posterior: unknown) =>
  Model.from(posterior)?.parts.representation as Partial<MeanFieldRepresentation> | undefined;

export const networkPriorOptions = {
  priorMean: z
    .enum(["random", "zero", "trained"])
    .default("random")
    .describe(
      "The mean of the prior's weights: a frozen random network; zeros, whose hidden features are constant; or a trained network's own weights.",
    ),
  priorPrecision: z
    .number()
    .positive()
    .optional()
    .describe(
      "The prior precision of each weight in the last layer. Defaults to 1 / priorVariance.",
    )
    .meta({ alias: { of: "priorVariance", convert: (precision: number) => 1 / precision } }),
  priorVariance: z
    .number()
    .positive()
    .default(10)
    .describe(
      "The prior variance of each weight in the last layer, which is 1 / priorPrecision. Give either.",
    )
    .meta({ deprecatedFor: "priorPrecision" }),
  hiddenPriorPrecision: z
    .number()
    .positive()
    .optional()
    .describe(
      "The prior precision of each weight in the other layers. Defaults to 1 / hiddenPriorVariance.",
    )
    .meta({ alias: { of: "hiddenPriorVariance", convert: (precision: number) => 1 / precision } }),
  hiddenPriorVariance: z
    .number()
    .positive()
    .default(1e-3)
    .describe(
      "The prior variance of each weight in the other layers, which is 1 / hiddenPriorPrecision. Give either.",
    )
    .meta({ deprecatedFor: "hiddenPriorPrecision" }),
  priorPosterior: z
    .custom<Posterior>(
      (value) => getRepresentation(value)?.meanField,
      "expected a posterior of fsvi, gfsvi, mfvi, fbnn or vogn",
    )
    .optional()
    .describe(
      "An earlier posterior with Gaussian weights, to use as the prior in place of the prior's mean and variances. It keeps its own units. In the library only.",
    ),
};

type Options = z.output<z.ZodObject<typeof networkPriorOptions>> & {
  network: Network;
  variant: FsviVariant;
  linearizePriorAt: "prior" | "posterior";
};

interface NetworkPrior {
  readonly prior: MeanField;
  readonly priorArchitecture: Architecture;
}

const describeShapes = ({ inputShape, classes }: Units, outputs: number) =>
  JSON.stringify({ inputShape, outputs, classes });

/** Rescales the last layer, so that it gives the same functions in this problem's target units. */
function convertTargetUnits(
  { architecture, meanField }: MeanFieldRepresentation,
  earlierUnits: Units,
  { targets, latents }: Problem,
): MeanField {
  // Latent functions with no target of their own, such as logits or the noise, have no unit.
  const padToLatents = (values: Tensor, fill: number) => {
    const padded = T.pad(values, [[0, latents]], fill);
    return T.cast(T.slice(padded, 0, latents), architecture.dtype);
  };
  const scale = padToLatents(T.div(earlierUnits.targets.scale, targets.scale), 1);
  const offset = padToLatents(standardize(earlierUnits.targets.center, targets), 0);

  const { name } = getLastLayer(architecture).layer;
  const { weight, bias } = meanField.mean[name];
  const lastMean = { weight: T.mul(weight, scale), bias: T.add(T.mul(bias, scale), offset) };
  const lastLogVariance = T.treeMap(
    (logVariance) => T.add(logVariance, T.mul(T.log(scale), 2)),
    meanField.logVariance[name],
  );
  return {
    mean: { ...meanField.mean, [name]: lastMean },
    logVariance: { ...meanField.logVariance, [name]: lastLogVariance },
  };
}

/** An earlier posterior as a prior, in this problem's standardised inputs and targets. */
function convertPosteriorToPrior(problem: Problem, posterior: Posterior): NetworkPrior {
  const representation = getRepresentation(posterior) as MeanFieldRepresentation;
  const { architecture } = representation;
  const earlierUnits = Model.from(posterior)?.parts.units as Units;
  const earlierShapes = describeShapes(earlierUnits, architecture.outputs);
  const shapes = describeShapes(problem, problem.latents);
  if (earlierShapes !== shapes)
    throw new OptionError(
      `priorPosterior was fitted to ${earlierShapes}, but these data are ${shapes}.`,
    );
  if (Model.from(posterior)?.parts.warp?.shift !== undefined)
    throw new OptionError(
      'priorPosterior was fitted to warped targets, and these are not. Fit it with the support "real".',
    );
  // The earlier network gives the residuals about its own mean function.
  if (JSON.stringify(earlierUnits.meanFunction) !== JSON.stringify(problem.meanFunction))
    throw new OptionError(
      "priorPosterior was fitted with another meanFunction than this method has.",
    );

  const toEarlierUnits = (x: Tensor) =>
    standardize(unstandardize(x, problem.inputs), earlierUnits.inputs);
  return {
    prior: convertTargetUnits(representation, earlierUnits, problem),
    priorArchitecture: {
      ...architecture,
      apply: (weights, x, hooks) => architecture.apply(weights, toEarlierUnits(x), hooks),
    },
  };
}

function initPriorMean(architecture: Architecture, { priorMean, network }: Options, key: Key) {
  if (priorMean === "trained") {
    if (!isTrained(network)) throw new OptionError(`priorMean: "trained" needs a trained network.`);
    return architecture.init(key);
  }
  // Built anew, since the architecture of a trained network would give its trained weights.
  const untrained = architecture.network.build(architecture.inputShape, architecture.outputs);
  const weights = untrained.init(key);
  return priorMean === "zero" ? T.treeMap(T.zerosLike, weights) : weights;
}

export function buildNetworkPrior(
  problem: Problem,
  { architecture, measureStatistics }: NetworkSetup,
  options: Options,
  key: Key,
): NetworkPrior {
  if (options.priorPosterior) {
    if (options.linearizePriorAt === "posterior")
      throw new OptionError(
        'priorPosterior has weights of its own, so it needs linearizePriorAt: "prior".',
      );
    return convertPosteriorToPrior(problem, options.priorPosterior);
  }

  const mean = initPriorMean(architecture, options, key);
  const { logVariance } = isotropicGaussian(mean, options.hiddenPriorVariance);
  const { name, weightShape } = getLastLayer(architecture).layer;
  const [features, outputs] = weightShape;
  // One column stands for all outputs, so that their common covariance is factored once.
  const columns = options.variant === "full" ? outputs : 1;
  const lastLogVariance = Math.log(options.priorVariance);
  const last = {
    weight: T.full([features, columns], lastLogVariance, architecture.dtype),
    bias: T.full([columns], lastLogVariance, architecture.dtype),
  };
  return {
    prior: { mean, logVariance: { ...logVariance, [name]: last } },
    priorArchitecture: measureStatistics(mean),
  };
}
