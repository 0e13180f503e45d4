// The divergence of FSVI: the KL between the outputs of one network under two Gaussians over its
// weights. Equation numbers are those of Rudner et al. (2022).
import type { Architecture, MeanField, Weights } from "@fsvi/model";
import { drawWeightNoise, getLastLayer, linearize, parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { getVariances } from "../mean-field/distribution";
import { addWeights, subtractWeights } from "../common/tensors";
import { type GaussianBlocks, gaussianKl } from "./gaussian";

/** How FSVI approximates the distribution of a network's outputs by a Gaussian. */
export type FsviVariant = "sampled-features" | "last-layer" | "full";

export const variantSchema = z.enum(["sampled-features", "last-layer", "full"]);

/** Options of {@link functionSpaceKl}. */
export interface FunctionSpaceKlOptions {
  /** How both distributions are approximated by Gaussians. Required. */
  readonly variant: FsviVariant;
  /** Added to the diagonal of both covariances: 0 or more. Required. */
  readonly jitter: number;
  /** Whose mean the prior network is linearised about. Defaults to `"prior"`. */
  readonly linearizePriorAt?: "prior" | "posterior";
  /**
   * The prior's architecture, if it differs from the posterior's, for example in its batch
   * statistics. Defaults to the posterior's, and is not used with `linearizePriorAt: "posterior"`.
   */
  readonly priorArchitecture?: Architecture;
  /**
   * The covariance at the context points of a Gaussian process that is added to the prior network, as
   * outputs × K × K, or 1 × K × K if the outputs share it. Defaults to none.
   */
  readonly addedCovariance?: Tensor;
}

const optionsSchema = z.strictObject({
  variant: variantSchema,
  jitter: z.number().min(0),
  linearizePriorAt: z.enum(["prior", "posterior"]).default("prior"),
  priorArchitecture: z
    .custom<Architecture>((value) => Object(value).layers, "expected an architecture")
    .optional(),
  addedCovariance: z
    .custom<Tensor>((value) => Object(value).rank === 3, "expected a tensor with three axes")
    .optional(),
});

/** A first-order expansion of a network with Gaussian weights, at the inputs `x`. */
interface Expansion {
  readonly architecture: Architecture;
  readonly distribution: MeanField;
  /** The weights to expand about. */
  readonly origin: Weights;
  readonly x: Tensor;
  readonly key: Key;
}

/** mean − origin, or nothing if the expansion is about the mean. */
function computeMeanOffset({ distribution, origin }: Expansion): Weights | undefined {
  return distribution.mean === origin ? undefined : subtractWeights(distribution.mean, origin);
}

/** `apply(weights)`, with its output extrapolated to first order to `weights + offset`. */
function applyFirstOrder<Result extends { output: Tensor }>(
  apply: (weights: Weights) => Result,
  weights: Weights,
  offset?: Weights,
): Result {
  if (!offset) return apply(weights);
  const [value, tangent] = T.jvp(apply, weights, offset);
  return { ...value, output: T.add(value.output, tangent.output) };
}

/** A draw of w − mean for the hidden layers only, since the last layer is integrated exactly. */
function drawHiddenNoise({ architecture, distribution, key }: Expansion): Weights {
  const { name } = getLastLayer(architecture).layer;
  return {
    ...drawWeightNoise(distribution, key),
    [name]: T.treeMap(T.zerosLike, distribution.mean[name]),
  };
}

/** The Gaussian that the last layer's variances give the outputs, with the features of `weights`. */
function integrateLastLayer(
  { architecture, distribution, x }: Expansion,
  weights: Weights,
  offset?: Weights,
): GaussianBlocks {
  const lastLayer = getLastLayer(architecture);
  const apply = (point: Weights) => lastLayer.extractFeatures(point, x);
  const { output, features } = applyFirstOrder(apply, weights, offset);
  return {
    mean: T.transpose(output),
    covariance: lastLayer.covariance(features, getVariances(distribution)[lastLayer.layer.name]),
  };
}

const approximations: Record<FsviVariant, (expansion: Expansion) => GaussianBlocks> = {
  // Eq. 8-11: every weight to first order, with one covariance across the outputs.
  full(expansion) {
    const { architecture, distribution, origin, x } = expansion;
    const linearization = linearize(architecture, origin, x);
    const covariance = linearization.jointCovariance(getVariances(distribution));
    const apply = (weights: Weights) => ({ output: architecture.apply(weights, x) });
    const { output } = applyFirstOrder(apply, origin, computeMeanOffset(expansion));
    return {
      mean: T.reshape(T.transpose(output), [1, -1]),
      covariance: T.expandDims(covariance, 0),
    };
  },
  // Eq. 12-14: one draw of the hidden layers moves the mean to first order.
  "last-layer"(expansion) {
    const noise = drawHiddenNoise(expansion);
    const meanOffset = computeMeanOffset(expansion);
    const offset = meanOffset ? addWeights(meanOffset, noise) : noise;
    return integrateLastLayer(expansion, expansion.origin, offset);
  },
  // The authors' code: the draw goes through the true network, and moves the features as well.
  "sampled-features"(expansion) {
    const weights = addWeights(expansion.origin, drawHiddenNoise(expansion));
    return integrateLastLayer(expansion, weights, computeMeanOffset(expansion));
  },
};

/** A variant's Gaussian over the outputs at `x`, linearised about the distribution's own mean. */
export function approximateOutputs(
  variant: FsviVariant,
  architecture: Architecture,
  distribution: MeanField,
  x: Tensor,
  key: Key,
): GaussianBlocks {
  return approximations[variant]({ architecture, distribution, origin: distribution.mean, x, key });
}

/** Adds a covariance for each output, which in a joint covariance goes to the blocks on the diagonal. */
function addCovariance({ mean, covariance }: GaussianBlocks, added: Tensor): GaussianBlocks {
  const points = added.shape[2];
  const outputs = covariance.shape[2] / points;
  if (outputs === 1) return { mean, covariance: T.add(covariance, added) };
  const blocks = T.mul(T.reshape(T.eye(outputs), [outputs, 1, outputs, 1]), T.expandDims(added, 2));
  return { mean, covariance: T.add(covariance, T.reshape(blocks, covariance.shape)) };
}

/**
 * The KL divergence between the outputs of `q` and of `prior` at the K context points `x` (Rudner
 * et al., 2022). Both share one draw of noise, so it is 0 when they are equal. For Q outputs it
 * costs Q (K² width + K³), and for the full variant (KQ)² per weight.
 */
export function functionSpaceKl(
  architecture: Architecture,
  q: MeanField,
  prior: MeanField,
  x: Tensor,
  key: Key,
  options: FunctionSpaceKlOptions,
): Tensor {
  const parsed = parseOptions("functionSpaceKl", optionsSchema, options);
  const { variant, jitter, linearizePriorAt, priorArchitecture = architecture } = parsed;
  const priorExpansion =
    linearizePriorAt === "prior"
      ? { architecture: priorArchitecture, origin: prior.mean }
      : { architecture, origin: q.mean };
  const ofNetwork = approximations[variant]({ ...priorExpansion, distribution: prior, x, key });
  const ofPrior = parsed.addedCovariance
    ? addCovariance(ofNetwork, parsed.addedCovariance)
    : ofNetwork;
  return gaussianKl(approximateOutputs(variant, architecture, q, x, key), ofPrior, jitter);
}
