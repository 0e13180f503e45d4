// FSVI's prior: a network with Gaussian weights, either made afresh or left by an earlier fit.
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
  isTrained,
  lastLayer,
  modelOf,
  type NetworkSetup,
  positive,
  restored,
  standardized,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import { z } from "zod";
import type { FsviVariant } from "./divergences/network-prior";
import { type FittedMeanField, isotropic } from "./variational";

const meanFieldOf = (posterior: unknown) =>
  modelOf(posterior)?.representation as Partial<FittedMeanField["representation"]> | undefined;

export const networkPriorOptions = {
  priorMean: z
    .enum(["random", "zero", "trained"])
    .default("random")
    .describe(
      "A frozen random network; zero weights, whose hidden features are constant; or a trained network's own weights.",
    ),
  priorVariance: positive.default(10).describe("Of each weight in the prior's last layer."),
  hiddenPriorVariance: positive.default(1e-3).describe("Of each of the prior's other weights."),
  priorPosterior: z
    .custom<Posterior>(
      (value) => meanFieldOf(value)?.meanField,
      "expected a posterior of fsvi, gfsvi, mfvi, fbnn or vogn",
    )
    .optional()
    .describe(
      "An earlier posterior with Gaussian weights, as the prior in place of those three. It keeps its own units. In the library only.",
    ),
};

type Options = z.output<z.ZodObject<typeof networkPriorOptions>> & {
  network: Network;
  variant: FsviVariant;
  linearizePriorAt: "prior" | "posterior";
};

interface WeightPrior {
  readonly prior: MeanField;
  readonly priorArchitecture: Architecture;
}

/** The earlier functions, of this problem's standardised inputs and in its standardised targets. */
function empirical(problem: Problem, posterior: Posterior): WeightPrior {
  const { architecture, meanField } = meanFieldOf(posterior) as FittedMeanField["representation"];
  const old = modelOf(posterior)?.units as Units;
  const signature = ({ inputShape, classes }: Units, outputs: number) =>
    JSON.stringify({ inputShape, outputs, classes });
  const had = signature(old, architecture.outputs);
  const has = signature(problem, problem.latents);
  if (had !== has)
    throw new OptionError(`priorPosterior was fitted to ${had}, but these data are ${has}.`);

  const { name } = lastLayer(architecture);
  // Functions without a target of their own, such as a logit or that of the noise, have no unit.
  const padded = (values: T.Tensor, fill: number) =>
    T.cast(
      T.slice(T.pad(values, [[0, problem.latents]], fill), 0, problem.latents),
      architecture.dtype,
    );
  const ratio = padded(T.div(old.targets.scale, problem.targets.scale), 1);
  const offset = padded(standardized(old.targets.center, problem.targets), 0);
  const { weight, bias } = meanField.mean[name];
  return {
    prior: {
      mean: {
        ...meanField.mean,
        [name]: { weight: T.mul(weight, ratio), bias: T.add(T.mul(bias, ratio), offset) },
      },
      logVariance: {
        ...meanField.logVariance,
        [name]: T.treeMap(
          (leaf) => T.add(leaf, T.mul(T.log(ratio), 2)),
          meanField.logVariance[name],
        ),
      },
    },
    priorArchitecture: {
      ...architecture,
      apply: (weights, x, hooks) =>
        architecture.apply(weights, standardized(restored(x, problem.inputs), old.inputs), hooks),
    },
  };
}

export function weightPriorOf(
  problem: Problem,
  { architecture, settled }: NetworkSetup,
  options: Options,
  key: T.Key,
): WeightPrior {
  if (options.priorPosterior && options.linearizePriorAt === "posterior")
    throw new OptionError(
      'priorPosterior has weights of its own, so it needs linearizePriorAt: "prior".',
    );
  if (options.priorPosterior) return empirical(problem, options.priorPosterior);
  if (options.priorMean === "trained" && !isTrained(options.network))
    throw new OptionError(`priorMean: "trained" needs a trained network.`);
  // Built anew unless asked, since a trained architecture gives its own weights.
  const source =
    options.priorMean === "trained"
      ? architecture
      : architecture.network.build(architecture.inputShape, architecture.outputs);
  const weights = source.init(key);
  const { mean, logVariance } = isotropic(
    options.priorMean === "zero" ? T.treeMap(T.zerosLike, weights) : weights,
    options.hiddenPriorVariance,
  );
  const {
    name,
    weightShape: [inputs, outputs],
  } = lastLayer(architecture);
  // One column stands for all outputs, so that their common covariance is factored once.
  const columns = options.variant === "full" ? outputs : 1;
  const filled = (shape: number[]) =>
    T.full(shape, Math.log(options.priorVariance), architecture.dtype);
  return {
    prior: {
      mean,
      logVariance: {
        ...logVariance,
        [name]: { weight: filled([inputs, columns]), bias: filled([columns]) },
      },
    },
    priorArchitecture: settled(mean),
  };
}
