// The independent choices of a Laplace approximation.
import { z } from "zod";
import { defineVariant, variantOption } from "../common/variant";

const subsets = z.discriminatedUnion("type", [
  defineVariant("all", "Every weight of the network.", {}),
  defineVariant("last-layer", "The weights of the last layer.", {}),
  defineVariant("subnetwork", "A selection of weights from any layer.", {
    size: z.int().positive().default(1000).describe("How many weights to select."),
    select: z
      .enum(["variance", "magnitude"])
      .default("variance")
      .describe(
        "Selects the largest variances under a diagonal approximation, for one more pass over the data; or the largest weights.",
      ),
  }),
]);

const structures = z.discriminatedUnion("type", [
  defineVariant("kronecker", "A Kronecker product (K-FAC) for each weight tensor.", {
    damping: z
      .enum(["none", "plain", "balanced"])
      .default("none")
      .describe(
        "How the prior precision δ is added: exactly; as √δ on each factor; or that after scaling both factors by √N.",
      ),
    jointBias: z
      .boolean()
      .default(false)
      .describe("Whether each bias shares one Kronecker product with its layer's weights."),
  }),
  defineVariant("full", "The whole matrix.", {}),
  defineVariant("diagonal", "Only its diagonal.", {}),
  defineVariant("low-rank", "Its leading eigenpairs.", {
    rank: z.int().positive().default(100).describe("How many eigenpairs to keep."),
    passes: z
      .int()
      .positive()
      .default(4)
      .describe("Passes over the data, one for each subspace iteration."),
  }),
  defineVariant("gp", "The equivalent Gaussian process, which keeps rows of the data instead.", {
    points: z
      .int()
      .positive()
      .optional()
      .describe("How many rows to keep. By default all are kept."),
    select: z
      .enum(["random", "curvature"])
      .default("random")
      .describe("Keeps random rows, or those where the likelihood has the most curvature."),
    scale: z
      .enum(["likelihood", "prior"])
      .default("likelihood")
      .describe(
        "How M kept rows stand for all N: N / M multiplies their curvature, or the prior precision.",
      ),
    independentOutputs: z
      .boolean()
      .default(false)
      .describe("Whether the kernel between different outputs is taken to be 0."),
  }),
]);

export const choiceOptions = {
  subset: variantOption(subsets)
    .prefault("last-layer")
    .describe(
      "The weights that get a posterior: last-layer, all, or a subnetwork of the `size` with the largest variance or magnitude (`select`).",
    ),
  structure: variantOption(structures)
    .prefault("kronecker")
    .describe(
      "How their curvature is held: kronecker (`damping`, `jointBias`), full, diagonal, low-rank (`rank`, `passes`), or gp (`points`, `select`, `scale`, `independentOutputs`).",
    ),
  curvature: z
    .enum(["gauss-newton", "sampled-fisher", "empirical-fisher"])
    .default("gauss-newton")
    .describe(
      "The exact Gauss-Newton matrix; an unbiased estimate of it from one backward pass; or the squared gradients at the true labels.",
    ),
  priorGroups: z
    .enum(["shared", "per-tensor"])
    .default("shared")
    .describe("One prior precision, or one for each weight matrix and each bias."),
};

export type Choices = z.output<z.ZodObject<typeof choiceOptions>>;
