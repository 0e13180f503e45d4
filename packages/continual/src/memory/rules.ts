import {
  between,
  collapse,
  fisherFactor,
  requireEntries,
  WeightView,
} from "@fsvi/laplace/internal";
import { logLikelihood } from "@fsvi/model";
import {
  byChunks,
  component,
  componentSchema,
  count,
  parseOptions,
  positive,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { Candidates, Selection } from "./selection";

const balanced = z.boolean().default(true);

const gumbel = (key: Key, rows: number) => T.neg(T.log(T.neg(T.log(T.randomUniform(key, [rows])))));

/** The highest of these are a sample without replacement, in proportion to the scores. Rows that score 0 come last. */
const sampling = (scores: Tensor, key: Key) =>
  T.add(T.log(T.maximum(T.cast(scores, "float64"), 1e-300)), gumbel(key, scores.size));

function eachRow({ architecture, weights, x }: Candidates): Tensor {
  const outputs = T.jit((rows: Tensor) => architecture.apply(weights, rows));
  return byChunks(x, new WeightView(architecture).rowCost, outputs);
}

/** The diagonal of Λ, the likelihood's curvature in the outputs, as n × outputs. */
const lambdaOf = (candidates: Candidates, f: Tensor, y: Tensor) =>
  T.sum(T.square(fisherFactor(candidates, f, y)), 0);

/** Rows at random. By default each class gets as many (`balanced`), as under every rule. */
export function randomMemory(options?: { balanced?: boolean }): Selection {
  const parsed = parseOptions("randomMemory", z.strictObject({ balanced }), options);
  return {
    ...component("selection", "random", parsed),
    ...parsed,
    priorities: ({ x }, _, key) => gumbel(key, x.shape[0]),
  };
}

/**
 * The rows with the largest tr Λ = 1 − Σ p², which lie nearest to the boundary (Pan et al., 2020). Under Gaussian
 * noise all rows tie, and are taken at random. It costs one forward pass.
 */
export function lambdaMemory(options?: { balanced?: boolean }): Selection {
  const parsed = parseOptions("lambdaMemory", z.strictObject({ balanced }), options);
  return {
    ...component("selection", "lambda", parsed),
    ...parsed,
    priorities: (candidates, _, key) =>
      candidates.likelihood.task === "regression"
        ? gumbel(key, candidates.x.shape[0])
        : T.jit((f: Tensor, y: Tensor) => T.sum(lambdaOf(candidates, f, y), 1))(
            eachRow(candidates),
            candidates.y,
          ),
  };
}

const leverageSchema = z.strictObject({
  balanced,
  greedy: z.boolean().default(false),
  candidates: count.default(1000),
  priorPrecision: positive.default(1),
  ownClass: z.boolean().default(false),
});

export function leverageScores(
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
  const { output, factors } = new WeightView(architecture).factors(weights, x);
  const lambda = lambdaOf(candidates, T.cast(output, architecture.dtype), y);
  const counted = ownClass && likelihood.task === "classification" ? T.mul(lambda, y) : lambda;
  const root = T.sqrt(T.div(T.cast(T.transpose(counted), "float64"), priorPrecision));
  const jacobian = factors.map(collapse);
  const scaled = T.mul(
    between(jacobian, jacobian),
    T.mul(T.expandDims(root, 1), T.expandDims(root, 2)),
  );
  return T.sum(T.sub(1, T.diagonal(T.factorize(T.addDiagonal(scaled, 1)).inverse())), 0);
}

/**
 * Rows in proportion to their leverage [Q (Q + Λ⁻¹)⁻¹]ᵢᵢ, with Q = J Jᵀ / δ, summed over the outputs (Swaroop, 2022).
 * `greedy` takes the highest, which suits a tiny memory, and `ownClass` counts each row under its own class alone.
 * It costs the cube of the `candidates` (1,000) that it draws, for each output.
 */
export function leverageMemory(options?: {
  balanced?: boolean;
  greedy?: boolean;
  candidates?: number;
  priorPrecision?: number;
  ownClass?: boolean;
}): Selection {
  const parsed = parseOptions("leverageMemory", leverageSchema, options);
  return {
    ...component("selection", "leverage", parsed),
    balanced: parsed.balanced,
    priorities(candidates, wanted, key) {
      const rows = candidates.x.shape[0];
      const [drawKey, sampleKey] = T.splitKey(key);
      const drawn = T.slice(
        T.randomPermutation(drawKey, rows),
        0,
        Math.min(rows, Math.max(wanted, parsed.candidates)),
      );
      const scores = T.jit(() =>
        leverageScores(
          { ...candidates, x: T.gather(candidates.x, drawn), y: T.gather(candidates.y, drawn) },
          parsed.priorPrecision,
          parsed.ownClass,
        ),
      )();
      const all = T.scatterAdd(scores, drawn, rows);
      return parsed.greedy ? all : sampling(all, sampleKey);
    },
  };
}

const scoredSchema = z.strictObject({
  balanced,
  score: z.enum(["entropy", "objective", "divergence"]).default("entropy"),
  prefer: z.enum(["highest", "lowest"]).default("highest"),
});

function scoresOf(candidates: Candidates, score: z.output<typeof scoredSchema>["score"]): Tensor {
  const { architecture, likelihood, noise, x, y } = candidates;
  const divergence = () =>
    byChunks(x, new WeightView(architecture).rowCost, T.jit(candidates.divergence));
  if (score === "divergence") return divergence();
  const f = eachRow(candidates);
  if (score === "objective") return T.sub(logLikelihood(likelihood, noise, f, y), divergence());
  if (likelihood.task === "regression") return T.zeros([x.shape[0]]);
  const logP = likelihood.logProbabilities(f);
  return T.neg(T.sum(T.mul(T.exp(logP), logP), 1));
}

/**
 * Rows in proportion to a score's distance from its lowest value, or with `prefer: "lowest"` from its highest (Rudner
 * et al., 2022). The `score` is the `entropy` of the prediction, which ties under Gaussian noise; the `divergence` from
 * the function before the task; or the `objective`, which is the log likelihood less that divergence.
 */
export function scoredMemory(options?: {
  balanced?: boolean;
  score?: "entropy" | "objective" | "divergence";
  prefer?: "highest" | "lowest";
}): Selection {
  const parsed = parseOptions("scoredMemory", scoredSchema, options);
  return {
    ...component("selection", "scored", parsed),
    balanced: parsed.balanced,
    priorities(candidates, _, key) {
      const scores = scoresOf(candidates, parsed.score);
      return sampling(
        parsed.prefer === "highest" ? T.sub(scores, T.min(scores)) : T.sub(T.max(scores), scores),
        key,
      );
    },
  };
}

export const selectionSchema = componentSchema<Selection>("selection", () => ({
  random: randomMemory,
  lambda: lambdaMemory,
  leverage: leverageMemory,
  scored: scoredMemory,
}));
