// The divergence of FSVI, between two Gaussians over the weights of one network, seen through its
// outputs. Equation numbers are those of Rudner et al. (2022).
import type { Architecture, MeanField, Weights } from "@fsvi/model";
import {
  drawDeviation,
  jointJacobianCovariance,
  lastLayer,
  lastLayerCovariance,
  lastLayerFeatures,
  linearize,
  variancesOf,
} from "@fsvi/model/internal";
import {
  add,
  expandDims,
  jvp,
  type Key,
  reshape,
  sub,
  type Tensor,
  transpose,
  treeMap,
  zerosLike,
} from "@fsvi/tensor-core";
import { type GaussianBlocks, gaussianKl } from "./gaussian";

/** How FSVI makes a network's outputs Gaussian. */
export type FsviVariant = "sampled-features" | "last-layer" | "full";

/** Options of {@link functionSpaceKl}. */
export interface FunctionSpaceKlOptions {
  /** How both distributions are made Gaussian. */
  readonly variant: FsviVariant;
  /** Added to the diagonal of both covariances. */
  readonly jitter: number;
  /** Whose mean the prior is expanded about. Defaults to its own. */
  readonly linearizePriorAt?: "prior" | "posterior";
  /** The prior's own, if it differs, as by its batch statistics. It is not used at the posterior's mean. */
  readonly priorArchitecture?: Architecture;
}

interface Expansion {
  readonly architecture: Architecture;
  readonly weights: MeanField;
  /** The weights to expand about. */
  readonly origin: Weights;
  readonly x: Tensor;
  readonly key: Key;
}

const plus = (a: Weights, b: Weights) => treeMap((p, q) => add(p, q), a, b);

/** The step from the origin to the mean and `extra` more, if there is any. */
function stepOf({ weights, origin }: Expansion, extra?: Weights): Weights | undefined {
  const toMean =
    weights.mean === origin ? undefined : treeMap((p, q) => sub(p, q), weights.mean, origin);
  return toMean && extra ? plus(toMean, extra) : (toMean ?? extra);
}

/** What `f` gives at `at`, with its output moved to first order along the step. */
function expanded<Y extends { output: Tensor }>(
  f: (w: Weights) => Y,
  at: Weights,
  step?: Weights,
): Y {
  if (!step) return f(at);
  const [value, slope] = jvp(f, at, step);
  return { ...value, output: add(value.output, slope.output) };
}

/** A draw of w − mean for the hidden layers only: the last layer is integrated exactly. */
function hiddenDeviation({ architecture, weights, key }: Expansion): Weights {
  const { name } = lastLayer(architecture);
  return { ...drawDeviation(weights, key), [name]: treeMap(zerosLike, weights.mean[name]) };
}

function blocksAt(
  { architecture, weights, x }: Expansion,
  at: Weights,
  step?: Weights,
): GaussianBlocks {
  const { output, features } = expanded((w) => lastLayerFeatures(architecture, w, x), at, step);
  return {
    mean: transpose(output),
    covariance: lastLayerCovariance(features, variancesOf(weights)[lastLayer(architecture).name]),
  };
}

const variants: Record<FsviVariant, (expansion: Expansion) => GaussianBlocks> = {
  // Eq. 8-11: every weight to first order, with one covariance across outputs.
  full(e) {
    const covariance = jointJacobianCovariance(
      linearize(e.architecture, e.origin, e.x),
      variancesOf(e.weights),
    );
    const { output } = expanded(
      (w) => ({ output: e.architecture.apply(w, e.x) }),
      e.origin,
      stepOf(e),
    );
    return {
      mean: reshape(transpose(output), [1, -1]),
      covariance: expandDims(covariance, 0),
    };
  },
  // Eq. 12-14: one draw of the hidden layers moves the mean to first order.
  "last-layer": (e) => blocksAt(e, e.origin, stepOf(e, hiddenDeviation(e))),
  // The authors' code: the draw goes through the true network, and moves the features as well.
  "sampled-features": (e) => blocksAt(e, plus(e.origin, hiddenDeviation(e)), stepOf(e)),
};

/** The Gaussian that a variant gives the outputs at `x`, expanded about the distribution's own mean. */
export function outputGaussian(
  variant: FsviVariant,
  architecture: Architecture,
  weights: MeanField,
  x: Tensor,
  key: Key,
): GaussianBlocks {
  return variants[variant]({ architecture, weights, origin: weights.mean, x, key });
}

/**
 * The KL divergence between the outputs of `q` and of `prior` at K context points, for Q outputs.
 * Both share one draw of noise, so it is 0 when they are equal. It costs Q (K² width + K³), and for
 * the full variant (KQ)² per weight.
 */
export function functionSpaceKl(
  architecture: Architecture,
  q: MeanField,
  prior: MeanField,
  x: Tensor,
  key: Key,
  options: FunctionSpaceKlOptions,
): Tensor {
  const { variant, jitter, linearizePriorAt = "prior", priorArchitecture = architecture } = options;
  const origin = linearizePriorAt === "prior" ? prior.mean : q.mean;
  const own = linearizePriorAt === "prior" ? priorArchitecture : architecture;
  return gaussianKl(
    outputGaussian(variant, architecture, q, x, key),
    variants[variant]({ architecture: own, weights: prior, origin, x, key }),
    jitter,
  );
}
