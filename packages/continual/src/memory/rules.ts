// The built-in rules for choosing which rows to store.
import {
  collapsePositions,
  fisherFactor,
  requireEntries,
  tangentKernel,
  WeightView,
} from "@fsvi/laplace/internal";
import { logLikelihood } from "@fsvi/model";
import { componentOption, describeComponent, mapChunks, parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { Candidates, Selection } from "./selection";

const balanced = z.boolean().default(true).describe("Gives each class equally many rows.");

const drawGumbel = (key: Key, rows: number) =>
  T.neg(T.log(T.neg(T.log(T.randomUniform(key, [rows])))));

/**
 * The Gumbel top-k trick: the rows with the highest of these priorities are a sample without
 * replacement, in proportion to the scores. Rows that score 0 come last.
 */
function drawProportionalPriorities(scores: Tensor, key: Key): Tensor {
  const logScores = T.log(T.maximum(T.cast(scores, "float64"), 1e-300));
  return T.add(logScores, drawGumbel(key, scores.size));
}

/** Applies `compute` to the candidates' inputs in chunks, which bounds the memory that it takes. */
const mapInputs = ({ architecture, x }: Candidates, compute: (x: Tensor) => Tensor) =>
  mapChunks(x, new WeightView(architecture).rowCost, T.jit(compute));

const computeOutputs = (candidates: Candidates) =>
  mapInputs(candidates, (x) => candidates.architecture.apply(candidates.weights, x));

/** The diagonal of Λ, the likelihood's curvature in the outputs `f`, as rows × outputs. */
const computeOutputCurvature = ({ likelihood, noise }: Candidates, f: Tensor, y: Tensor) =>
  T.sum(T.square(fisherFactor({ likelihood, likelihoodParams: noise }, f, y)), 0);

/** Selects rows uniformly at random. */
export function randomMemory(options?: {
  /** Gives each class equally many rows. Defaults to true. */
  balanced?: boolean;
}): Selection {
  const parsed = parseOptions("randomMemory", z.strictObject({ balanced }), options);
  return {
    ...describeComponent("selection", "random", parsed),
    balanced: parsed.balanced,
    priorities: ({ x }, _, key) => drawGumbel(key, x.shape[0]),
  };
}

/**
 * Selects the rows with the largest tr Λ = 1 − Σ p², which lie nearest to the decision boundary
 * (Pan et al., 2020). In regression all rows tie, and are taken at random. It costs a forward pass.
 */
export function lambdaMemory(options?: {
  /** Gives each class equally many rows. Defaults to true. */
  balanced?: boolean;
}): Selection {
  const parsed = parseOptions("lambdaMemory", z.strictObject({ balanced }), options);
  return {
    ...describeComponent("selection", "lambda", parsed),
    balanced: parsed.balanced,
    priorities(candidates, _, key) {
      const { likelihood, x, y } = candidates;
      if (likelihood.task === "regression") return drawGumbel(key, x.shape[0]);
      const computeTrace = T.jit((f: Tensor, labels: Tensor) =>
        T.sum(computeOutputCurvature(candidates, f, labels), 1),
      );
      return computeTrace(computeOutputs(candidates), y);
    },
  };
}

const leverageSchema = z.strictObject({
  balanced,
  greedy: z.boolean().default(false).describe("Takes the highest scores instead of sampling."),
  candidates: z.int().positive().default(1000).describe("How many random rows are scored."),
  priorPrecision: z
    .number()
    .positive()
    .default(1)
    .describe("δ, the prior precision of each weight."),
  ownClass: z.boolean().default(false).describe("Scores each row only at its own class's output."),
});

/** 1 − diag (I + Λ^½ Q Λ^½)⁻¹ with Q = J Jᵀ / δ, summed over the outputs. */
export function computeLeverageScores(
  candidates: Candidates,
  priorPrecision: number,
  ownClass: boolean,
): Tensor {
  const { architecture, weights, likelihood, x, y } = candidates;
  requireEntries(
    `The kernels of ${architecture.outputs} outputs at ${x.shape[0]} rows`,
    architecture.outputs * x.shape[0] ** 2,
    "Use fewer candidates, or another selection.",
  );
  const { output, factors } = new WeightView(architecture).computeFactors(weights, x);
  let curvature = computeOutputCurvature(candidates, T.cast(output, architecture.dtype), y);
  if (ownClass && likelihood.task === "classification") curvature = T.mul(curvature, y);
  const rowScales = T.sqrt(T.div(T.cast(T.transpose(curvature), "float64"), priorPrecision));

  const jacobian = factors.map(collapsePositions);
  const gram = tangentKernel(jacobian, jacobian);
  const pairScales = T.mul(T.expandDims(rowScales, 1), T.expandDims(rowScales, 2));
  const inverse = T.factorize(T.addDiagonal(T.mul(gram, pairScales), 1)).inverse();
  return T.sum(T.sub(1, T.diagonal(inverse)), 0);
}

/**
 * Samples rows in proportion to their leverage [Q (Q + Λ⁻¹)⁻¹]ᵢᵢ, with Q = J Jᵀ / δ, summed over the
 * outputs (Swaroop, 2022). For each output it costs the cube of the number of `candidates`.
 */
export function leverageMemory(options?: {
  /** Gives each class equally many rows. Defaults to true. */
  balanced?: boolean;
  /** Takes the highest scores instead of sampling, which suits a tiny memory. Defaults to false. */
  greedy?: boolean;
  /** How many random rows are scored, if that is more than are stored. Defaults to 1,000. */
  candidates?: number;
  /** δ, the prior precision of each weight. Defaults to 1. */
  priorPrecision?: number;
  /** Scores each row only at the output of its own class. Defaults to false. */
  ownClass?: boolean;
}): Selection {
  const parsed = parseOptions("leverageMemory", leverageSchema, options);
  return {
    ...describeComponent("selection", "leverage", parsed),
    balanced: parsed.balanced,
    priorities(candidates, rowsToStore, key) {
      const rows = candidates.x.shape[0];
      const [subsetKey, sampleKey] = T.splitKey(key);
      const subsetSize = Math.min(rows, Math.max(rowsToStore, parsed.candidates));
      const subset = T.slice(T.randomPermutation(subsetKey, rows), 0, subsetSize);
      const scoreSubset = T.jit(() => {
        const x = T.gather(candidates.x, subset);
        const y = T.gather(candidates.y, subset);
        return computeLeverageScores(
          { ...candidates, x, y },
          parsed.priorPrecision,
          parsed.ownClass,
        );
      });
      const scores = T.scatterAdd(scoreSubset(), subset, rows);
      return parsed.greedy ? scores : drawProportionalPriorities(scores, sampleKey);
    },
  };
}

const scoredSchema = z.strictObject({
  balanced,
  score: z
    .enum(["entropy", "objective", "divergence"])
    .default("entropy")
    .describe("What each row is scored by."),
  prefer: z
    .enum(["highest", "lowest"])
    .default("highest")
    .describe("Which scores are the most likely to be sampled."),
});

function scoreRows(candidates: Candidates, score: z.output<typeof scoredSchema>["score"]): Tensor {
  const { likelihood, noise, x, y } = candidates;
  switch (score) {
    case "divergence":
      return mapInputs(candidates, candidates.divergence);
    case "objective": {
      const logLikelihoods = logLikelihood(likelihood, noise, computeOutputs(candidates), y);
      return T.sub(logLikelihoods, mapInputs(candidates, candidates.divergence));
    }
    case "entropy": {
      if (likelihood.task === "regression") return T.zeros([x.shape[0]]);
      const logProbabilities = likelihood.logProbabilities(computeOutputs(candidates));
      return T.neg(T.sum(T.mul(T.exp(logProbabilities), logProbabilities), 1));
    }
  }
}

/** Samples rows in proportion to a score's distance from its least preferred value (Rudner et al., 2022). */
export function scoredMemory(options?: {
  /** Gives each class equally many rows. Defaults to true. */
  balanced?: boolean;
  /**
   * The `entropy` of the prediction, which ties in regression; the `divergence` from the function
   * before the task; or the `objective`, which is the log likelihood minus that divergence.
   * Defaults to `"entropy"`.
   */
  score?: "entropy" | "objective" | "divergence";
  /** Which scores are the most likely to be sampled. Defaults to `"highest"`. */
  prefer?: "highest" | "lowest";
}): Selection {
  const parsed = parseOptions("scoredMemory", scoredSchema, options);
  return {
    ...describeComponent("selection", "scored", parsed),
    balanced: parsed.balanced,
    priorities(candidates, _, key) {
      const scores = scoreRows(candidates, parsed.score);
      const distances =
        parsed.prefer === "highest" ? T.sub(scores, T.min(scores)) : T.sub(T.max(scores), scores);
      return drawProportionalPriorities(distances, key);
    },
  };
}

export const selectionSchema = componentOption<Selection>("selection", () => ({
  random: randomMemory,
  lambda: lambdaMemory,
  leverage: leverageMemory,
  scored: scoredMemory,
}));
