import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { median } from "../median";

/** A rule by which particles follow their scores and repel each other. */
export type ParticleFlow = "svgd" | "w-sgld" | "pi-sgld" | "gfsf";

export const flowOption = z
  .enum(["svgd", "w-sgld", "pi-sgld", "gfsf"])
  .default("svgd")
  .describe("The update rule. All four are deterministic.");

/** exp(−‖zᵢ − zⱼ‖² / h) in float64, and 2 / h. By default h is the median squared distance over log(n + 1). */
export function particleKernel(
  particles: Tensor,
  bandwidth?: number,
): { kernel: Tensor; slope: Tensor } {
  const distances = T.cast(T.squaredDistance(particles, particles), "float64");
  const h =
    bandwidth ??
    T.maximum(
      T.div(median(T.reshape(distances, [-1]), 14), Math.log(particles.shape[0] + 1)),
      2e-5,
    );
  return { kernel: T.exp(T.neg(T.div(distances, h))), slope: T.div(2, h) };
}

/**
 * Where n particles move, given their scores G, both as n × d (Wang et al., 2019, table 1, with the
 * signs of their code). With the kernel K, its row sums S, and rᵢⱼ = ∂Kᵢⱼ/∂zⱼ summed over j as R:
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
  options: { bandwidth?: number } = {},
): Tensor {
  const count = particles.shape[0];
  const { kernel, slope } = particleKernel(particles, options.bandwidth);
  const identity = T.eye(count);
  const repelling = (weights: Tensor) =>
    T.mul(T.sub(T.mul(identity, T.sum(weights, 1)), weights), slope);
  const inverseSums = T.div(1, T.sum(kernel, 1));

  // Each rule is A G + B Z, for two small matrices.
  const svgd = [T.div(kernel, count), T.div(repelling(kernel), count)];
  const langevin = [
    identity,
    repelling(T.mul(kernel, T.add(inverseSums, T.expandDims(inverseSums, 1)))),
  ];
  const rules = {
    svgd: () => svgd,
    "w-sgld": () => langevin,
    "pi-sgld": () => svgd.map((part, i) => T.add(part, langevin[i])),
    gfsf: () => [
      identity,
      T.choleskySolve(T.cholesky(T.addDiagonal(kernel, 1e-8)), repelling(kernel)),
    ],
  };
  const [ofScores, ofParticles] = rules[flow]().map((part) => T.cast(part, particles.dtype));
  // Centred, since late in training the particles nearly coincide and float32 would cancel.
  return T.add(
    T.matmul(ofScores, scores),
    T.matmul(ofParticles, T.sub(particles, T.mean(particles, 0))),
  );
}
