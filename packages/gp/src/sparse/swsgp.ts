import { adam, defineMethod, type FitContext, type Fitted, OptionError } from "@fsvi/model";
import { renamePhase } from "@fsvi/model/authoring";
import { computeRidge } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { factorGram } from "../common/expansion";
import type { KernelDetails } from "../common/kernel-details";
import { requireAtMost } from "../common/limits";
import { type GpProblem, prepareGpProblem } from "../common/problem";
import { expansionFormat } from "../common/representation";
import { sampleIndices } from "../common/rows";
import { initInducingPoints } from "./inducing";
import type { InducingDistribution } from "./local";
import { fitLocally } from "./local-fit";
import { localFormat } from "./local-posterior";
import { chooseNeighborCount, unwhitenFit } from "./local-start";
import { sparseOptions } from "./options";
import { fitSparse, representSparseFit } from "./svgp";

const schema = z.strictObject({
  ...sparseOptions,
  inducingPoints: z
    .int()
    .positive()
    .max(100_000)
    .default(128)
    .describe("M, the number of inducing points, and at most the number of rows."),
  neighbors: z
    .int()
    .positive()
    .max(256)
    .optional()
    .describe(
      "H, the number of inducing points that each input sees. From the prior it defaults to 8. From svgp it defaults to the fewest of 8, 16 and 32 that fit the rows about as well as all the points, and if none does that start is the result.",
    ),
  start: z
    .enum(["svgp", "prior"])
    .optional()
    .describe(
      "Where training starts: at a fit of svgp with the same points, or as in the paper at the prior. Defaults to svgp for a full covariance of at most 256 points.",
    ),
  scaleKl: z
    .boolean()
    .default(true)
    .describe(
      "Multiplies each divergence by M / H, so that it stands for all the points. The paper does not, and is overconfident.",
    ),
  covariance: z
    .enum(["full", "diagonal"])
    .default("full")
    .describe(
      "The covariance of the inducing values. diagonal is for a large M: it also fixes the points, whatever optimizePoints says, and each row's neighbours at those of the starting kernel.",
    ),
  sharedPoints: z
    .int()
    .positive()
    .optional()
    .describe(
      "Trains a whole batch on one set of this many of its rows' neighbours. With M of them, training is that of svgp. By default each row has its own set.",
    ),
  jitter: z
    .number()
    .positive()
    .optional()
    .describe(
      "Added to the prior covariance of the neighbours, as a share of its diagonal. Defaults to 1e-6 from svgp, and 1e-4 from the prior.",
    ),
  optimizer: sparseOptions.optimizer
    .prefault({ type: "adam", learningRate: 0.01 })
    .describe("adam, sgd or adagrad, with a schedule."),
  steps: z
    .int()
    .positive()
    .optional()
    .describe(
      "The number of gradient steps. Defaults to 4,000 from the prior. From svgp it defaults to 2,000, of which that start takes half.",
    ),
  batchSize: z.int().positive().default(64).describe("Rows per step."),
});

type Options = z.output<typeof schema>;

const MAX_FULL_COVARIANCE_POINTS = 2048;

/** A step of svgp costs M³, so with more points than this it is no cheap start. */
const MAX_SVGP_POINTS = 256;

const INITIAL_DIAGONAL_DEVIATION = 0.1;

/** q starts with the mean 0. A full covariance starts at the prior's. */
function initDistribution(
  { kernel, latents }: GpProblem,
  points: Tensor,
  covariance: Options["covariance"],
  jitter: number,
): InducingDistribution {
  const pointCount = points.shape[0];
  const mean = T.zeros([pointCount, latents]);
  if (covariance === "diagonal") {
    const logDeviations = T.full([latents, pointCount], Math.log(INITIAL_DIAGONAL_DEVIATION));
    return { points, mean, spread: logDeviations };
  }
  const priorRoot = factorGram(kernel, points, computeRidge(kernel, points, jitter));
  return { points, mean, spread: T.broadcastTo(priorRoot, [latents, pointCount, pointCount]) };
}

function fitFromPrior(
  problem: GpProblem,
  options: Options,
  { key, monitor }: FitContext,
): Promise<Fitted<KernelDetails>> {
  const { neighbors = 8, jitter = 1e-4, steps = 4000 } = options;
  const [pointKey, trainKey] = T.splitKey(key);
  const points = initInducingPoints(problem.x, options.inducingPoints, pointKey);
  const start = initDistribution(problem, points, options.covariance, jitter);
  const settings = { ...options, neighbors, jitter, steps };
  return fitLocally(problem, start, settings, { key: trainKey, monitor });
}

/** The most rows on which numbers of neighbours are compared. */
const COMPARED_ROWS = 1000;

async function fitFromSvgp(
  problem: GpProblem,
  options: Options,
  { key, monitor }: FitContext,
): Promise<Fitted<KernelDetails>> {
  const { jitter = 1e-6 } = options;
  const steps = Math.ceil((options.steps ?? 2000) / 2);
  const [startKey, rowKey, trainKey] = T.splitKey(key, 3);
  const start = await fitSparse(
    problem,
    { ...options, jitter, steps, batchSize: 128, optimizer: adam({ learningRate: 0.03 }) },
    { key: startKey, monitor: renamePhase(monitor, "training the start") },
  );

  const rows = sampleIndices(rowKey, problem.x.shape[0], COMPARED_ROWS);
  const compared = { ...problem, x: T.gather(problem.x, rows), y: T.gather(problem.y, rows) };
  const neighbors = options.neighbors ?? chooseNeighborCount(start, compared, jitter);
  if (neighbors === undefined) return representSparseFit(start, problem.likelihood, jitter);

  const { kernel, likelihoodParams } = start;
  return fitLocally(
    { ...problem, kernel, likelihoodParams },
    unwhitenFit(start, jitter),
    { ...options, neighbors, jitter, steps },
    { key: trainKey, monitor },
  );
}

/**
 * The sparse-within-sparse Gaussian process (Tran, Milios, Michiardi and Filippone, 2021): {@link svgp} in which each
 * input sees only the set I of its H nearest inducing points. It maximises
 *
 * ```math
 * \tfrac{N}{B} \sum_\text{batch} \mathbb{E}_{q(u_I)} \log p(y_i \mid f(x_i)) - \tfrac{w}{B} \sum_\text{batch} \operatorname{KL}\big(q(u_I) \,\|\, p(u_I)\big).
 * ```
 *
 * Each divergence covers only H of the M values, so w is M / H, where the paper has 1. Either way this is not a bound on
 * the evidence. Predictions jump where the set changes. A step costs B (M H² + H³), and with a diagonal covariance B H³ + M.
 */
export const swsgp = defineMethod<typeof schema, KernelDetails>({
  name: "swsgp",
  summary: "A sparse Gaussian process in which each input sees its nearest inducing points",
  tasks: ["regression", "classification"],
  schema,
  format: [localFormat, expansionFormat],
  async fit(problem, options, context) {
    const { inducingPoints } = options;
    const isFull = options.covariance === "full";
    if (isFull)
      requireAtMost(
        MAX_FULL_COVARIANCE_POINTS,
        inducingPoints,
        "Inducing points with a full covariance",
        'Use covariance: "diagonal".',
      );
    const start = options.start ?? (isFull && inducingPoints <= MAX_SVGP_POINTS ? "svgp" : "prior");
    if (start === "svgp" && !isFull)
      throw new OptionError('A start from svgp needs a full covariance. Use start: "prior".');
    const gpProblem = prepareGpProblem(problem, options, options.optimize || problem.standardize);
    if (start === "prior") return fitFromPrior(gpProblem, options, context);
    return fitFromSvgp(gpProblem, options, context);
  },
});
