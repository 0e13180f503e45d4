import { parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { median } from "../common/median";

/** A rule by which particles follow their scores and repel each other. */
export type ParticleFlow = "svgd" | "w-sgld" | "pi-sgld" | "gfsf";

export const flowSchema = z.enum(["svgd", "w-sgld", "pi-sgld", "gfsf"]);

interface ParticleKernel {
  /** Kᵢⱼ = exp(−‖zᵢ − zⱼ‖² / h), in float64. */
  readonly gram: Tensor;
  /** 2 / h, so that ∂Kᵢⱼ/∂zⱼ is this times Kᵢⱼ (zᵢ − zⱼ). */
  readonly gradientScale: Tensor;
}

const MIN_BANDWIDTH = 2e-5;

/** The median heuristic: the median squared distance over log(n + 1). */
function chooseBandwidth(squaredDistances: Tensor): Tensor {
  const count = squaredDistances.shape[0];
  const medianDistance = median(T.reshape(squaredDistances, [-1]), 14);
  return T.maximum(T.div(medianDistance, Math.log(count + 1)), MIN_BANDWIDTH);
}

/** The RBF kernel between n × d particles. The bandwidth h defaults to the median heuristic. */
export function computeParticleKernel(particles: Tensor, bandwidth?: number): ParticleKernel {
  const squaredDistances = T.cast(T.squaredDistance(particles, particles), "float64");
  const h = bandwidth ?? chooseBandwidth(squaredDistances);
  return { gram: T.exp(T.neg(T.div(squaredDistances, h))), gradientScale: T.div(2, h) };
}

/** Every flow moves the particles Z, with scores G, by A G + B Z for two n × n matrices. */
interface FlowMatrices {
  /** A. */
  readonly drift: Tensor;
  /** B. */
  readonly repulsion: Tensor;
}

/** The matrix B with (B Z)ᵢ = (2 / h) Σⱼ Wᵢⱼ (zᵢ − zⱼ): a multiple of the graph Laplacian of W. */
function buildRepulsion(pairWeights: Tensor, gradientScale: Tensor): Tensor {
  const degrees = T.mul(T.eye(pairWeights.shape[0]), T.sum(pairWeights, 1));
  return T.mul(T.sub(degrees, pairWeights), gradientScale);
}

const flows: Record<ParticleFlow, (kernel: ParticleKernel) => FlowMatrices> = {
  svgd({ gram, gradientScale }) {
    const count = gram.shape[0];
    return {
      drift: T.div(gram, count),
      repulsion: T.div(buildRepulsion(gram, gradientScale), count),
    };
  },
  "w-sgld"({ gram, gradientScale }) {
    const inverseSums = T.div(1, T.sum(gram, 1));
    const pairWeights = T.mul(gram, T.add(inverseSums, T.expandDims(inverseSums, 1)));
    return { drift: T.eye(gram.shape[0]), repulsion: buildRepulsion(pairWeights, gradientScale) };
  },
  "pi-sgld": (kernel) =>
    T.treeMap((a, b) => T.add(a, b), flows.svgd(kernel), flows["w-sgld"](kernel)),
  gfsf({ gram, gradientScale }) {
    const cholesky = T.cholesky(T.addDiagonal(gram, 1e-8));
    return {
      drift: T.eye(gram.shape[0]),
      repulsion: T.choleskySolve(cholesky, buildRepulsion(gram, gradientScale)),
    };
  },
};

const flowArgumentSchema = z.strictObject({ flow: flowSchema });
const optionsSchema = z.strictObject({ bandwidth: z.number().positive().optional() });

/**
 * The directions u in which n particles move, given their scores G, all as n × d (Wang et al.,
 * 2019, table 1, with the signs of their code). With the RBF kernel K, its row sums S, its
 * gradients rᵢⱼ = ∂Kᵢⱼ/∂zⱼ, and Rᵢ = Σⱼ rᵢⱼ:
 *
 * ```math
 * u^{\text{svgd}} = \tfrac1n (K G + R), \quad
 * u^{\text{w-sgld}}_i = G_i + \sum_j r_{ij} \big(\tfrac{1}{S_i} + \tfrac{1}{S_j}\big), \quad
 * u^{\text{gfsf}} = G + K^{-1} R.
 * ```
 *
 * `pi-sgld` is the sum of the first two. It costs n² d.
 */
export function particleDirections(
  flow: ParticleFlow,
  particles: Tensor,
  scores: Tensor,
  options: {
    /** h in exp(−‖zᵢ − zⱼ‖² / h). Defaults to the median squared distance over log(n + 1). */
    bandwidth?: number;
  } = {},
): Tensor {
  parseOptions("particleDirections", flowArgumentSchema, { flow });
  const { bandwidth } = parseOptions("particleDirections", optionsSchema, options);
  const matrices = flows[flow](computeParticleKernel(particles, bandwidth));
  const { drift, repulsion } = T.treeMap((matrix) => T.cast(matrix, particles.dtype), matrices);
  // Late in training the particles nearly coincide, and without centring float32 would cancel.
  const centered = T.sub(particles, T.mean(particles, 0));
  return T.add(T.matmul(drift, scores), T.matmul(repulsion, centered));
}
