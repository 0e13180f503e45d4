import {
  type FitContext,
  type FitOptions,
  OptionError,
  trainedNetwork,
  type Weights,
} from "@fsvi/model";
import { parseOptions, renamePhase, runWork, startFit } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { recordConvergence } from "../common/diagnostics";
import { requireEntries } from "../common/limits";
import { castTree } from "../common/tensors";
import type { Forward } from "../jacobian/products";
import { createExactSolver, requireExactSize } from "./exact";
import { type FilterBlock, type Hyperparameters, isSpatial, selectFilters } from "./filter-prior";
import { drawWithGPrior } from "./g-prior";
import { fixBiases, type Linearization, linearizeGenerator } from "./linearization";
import { createMatrixFreeSolver, matrixFreeOptions } from "./matrix-free";
import { type DipOptions, dipOptions } from "./options";
import {
  type InverseProblem,
  meanSquaredError,
  type PreparedProblem,
  prepareProblem,
  warnIfPoorFit,
} from "./problem";
import {
  createReconstruction,
  type Reconstruction,
  type Uncertainty,
  varianceFloor,
} from "./reconstruction";
import type { DipSolver } from "./solver";
import { fitImage } from "./training";
import { createObjective, tuneHyperparameters } from "./tuning";
import { createUnet } from "./unet";

/** Options of {@link linearizedDip}. */
export interface LinearizedDipOptions extends DipOptions {
  /**
   * How the posterior is computed. `exact`, the default, takes up to 4,096 pixels and 2,048 measurements.
   * `matrix-free` draws from the posterior instead.
   */
  posterior?: "exact" | "matrix-free";
  /**
   * How the prior is chosen: by the `evidence`, which is the default; with a prior on the total variation too (`tv-map`); or
   * as the `g-prior` of {@link sampledLaplace}, which is matrix-free and keeps the noise as it is.
   */
  tune?: "evidence" | "tv-map" | "g-prior";
  /** The Adam steps of tuning by `evidence` or `tv-map`. Defaults to 100. */
  tuningSteps?: number;
  /** Fits the linearised network for this many steps first, and tunes the prior to those filters. Defaults to 0. */
  linearSteps?: number;
  /** The `weights` of an earlier reconstruction of this problem, to use in place of fitting. By default the U-Net is fitted. */
  weights?: Weights;
  /** Matrix-free: how many images are drawn. Defaults to 256. */
  samples?: number;
  /** Matrix-free: how many random probe vectors estimate the gradient at each tuning step. Defaults to 8. */
  probes?: number;
  /** Matrix-free: the relative residual at which each solve stops. Defaults to 0.001. */
  tolerance?: number;
  /** Matrix-free: the most iterations of each solve. Defaults to 50. */
  maxIterations?: number;
  /** Matrix-free: the rank of the Nyström preconditioner, or 0 for none. Defaults to 200. */
  preconditionerRank?: number;
  /** Matrix-free: the tuning steps after which the preconditioner is rebuilt. Defaults to 25. */
  refreshEvery?: number;
  /** Matrix-free: draws through a Jacobian of this rank, which is faster but overconfident. By default it has full rank. */
  jacobianRank?: number;
}

/** The result of {@link linearizedDip}. */
export interface LinearizedReconstruction extends Reconstruction {
  /** The weights of the fitted U-Net. */
  readonly weights: Weights;
  /** The tuned prior of each block of the network, or under the g-prior one variance for `all`. A 1 × 1 filter has no lengthscale. */
  readonly prior: Readonly<
    Record<string, { readonly variance: number; readonly lengthscale?: number }>
  >;
}

const schema = z
  .strictObject({
    ...dipOptions,
    ...matrixFreeOptions,
    posterior: z.enum(["exact", "matrix-free"]).default("exact"),
    tune: z.enum(["evidence", "tv-map", "g-prior"]).default("evidence"),
    tuningSteps: z.int().positive().default(100),
    linearSteps: z.int().min(0).default(0),
    weights: z.custom<Weights>().optional(),
  })
  .refine(
    ({ tune, posterior }) => tune !== "g-prior" || posterior === "matrix-free",
    'the g-prior needs posterior: "matrix-free"',
  )
  .refine(
    ({ jacobianRank, tune, posterior }) =>
      !jacobianRank || (posterior === "matrix-free" && tune !== "g-prior"),
    "jacobianRank is for a matrix-free posterior, without the g-prior",
  );

type Settings = z.output<typeof schema>;

/** The result of inference in the linearised network. */
interface Inference {
  readonly uncertainty: Uncertainty;
  /** The largest relative residual, if it took iterative solves. */
  readonly residual?: number;
  readonly noiseVariance: number;
  readonly prior: LinearizedReconstruction["prior"];
}

/** Refuses a Jacobian or draws that would not fit in memory, and a `tv-map` with no total variation. */
function checkFeasibility(problem: PreparedProblem, weightCount: number, settings: Settings): void {
  const columns = settings.posterior === "exact" ? problem.y.size : (settings.jacobianRank ?? 1);
  requireEntries(
    "The Jacobian",
    columns * weightCount,
    'Use fewer channels, or posterior: "matrix-free" with no jacobianRank.',
  );
  requireEntries("The draws", settings.samples * problem.pixels, "Use fewer samples.");
  if (settings.tune === "tv-map" && settings.tvWeight === 0) {
    throw new OptionError("tv-map needs a tvWeight above 0.");
  }
}

/** Fits the linearised network for `linearSteps`, from the network's own filters. Returns them as one column. */
async function fitLinearFilters(
  linear: Linearization,
  generateImage: Forward,
  initialFilters: Weights,
  settings: Settings,
  { key, monitor }: FitContext,
): Promise<Tensor> {
  if (settings.linearSteps === 0) return linear.filters;
  const generateLinearized: Forward = (filters) => {
    const shift = T.treeMap((a, b) => T.sub(a, b), filters, initialFilters);
    const [image, change] = T.jvp(generateImage, initialFilters, shift);
    return T.add(image, change);
  };
  const { weights } = await fitImage(
    linear,
    generateLinearized,
    initialFilters,
    { ...settings, steps: settings.linearSteps },
    { key, monitor: renamePhase(monitor, "fitting the linear model") },
  );
  return T.expandDims(T.ravelTree(weights), 1);
}

function summarizePrior(
  blocks: readonly FilterBlock[],
  hyperparameters: Hyperparameters,
): Inference["prior"] {
  const variances = T.exp(hyperparameters.logVariances).data();
  const lengthscales = T.exp(hyperparameters.logLengthscales).data();
  const entries = blocks.map((block, i) => {
    const variance = variances[i];
    return [
      block.name,
      isSpatial(block) ? { variance, lengthscale: lengthscales[i] } : { variance },
    ];
  });
  return Object.fromEntries(entries);
}

/** Tunes the prior on the filters, and the noise unless it is given, and then computes the posterior. */
async function inferWithFilterPrior(
  linear: Linearization,
  filters: Tensor,
  initialNoiseVariance: number,
  settings: Settings,
  { key, monitor }: FitContext,
): Promise<Inference> {
  const { blocks, y } = linear;
  const [tuningKey, drawKey] = T.splitKey(key);
  const usesVariation = settings.tune === "tv-map";
  const solver: DipSolver =
    settings.posterior === "exact"
      ? await runWork(createExactSolver(linear, usesVariation), monitor)
      : createMatrixFreeSolver(linear, usesVariation, settings);

  const complexityWeight = usesVariation ? y.size * settings.tvWeight : 0;
  const objective = createObjective(linear, filters, solver, complexityWeight);
  const initial = {
    logVariances: T.zeros([blocks.length]),
    logLengthscales: T.full([blocks.length], Math.log(0.5)),
    logNoise: T.scalar(Math.log(initialNoiseVariance)),
  };
  const schedule = {
    steps: settings.tuningSteps,
    tuneNoise: settings.noiseVariance === undefined,
  };
  const tuned = await runWork(
    tuneHyperparameters(objective, solver, initial, schedule, tuningKey),
    monitor,
  );

  const uncertainty = await runWork(solver.posterior(tuned, drawKey), monitor);
  return {
    uncertainty,
    residual: uncertainty.residual,
    noiseVariance: Math.exp(tuned.logNoise.item()),
    prior: summarizePrior(blocks, tuned),
  };
}

async function inferWithGPrior(
  linear: Linearization,
  noiseVariance: number,
  settings: Settings,
  { key, monitor }: FitContext,
): Promise<Inference> {
  const { draws, residual, precision } = await runWork(
    drawWithGPrior(linear, noiseVariance, settings, key),
    monitor,
  );
  return {
    uncertainty: { draws },
    residual,
    noiseVariance,
    prior: { all: { variance: 1 / precision } },
  };
}

/**
 * Reconstructs one image from linear measurements y = A x + noise, with error bars and no training set (Antorán et al., 2022).
 * A U-Net is fitted to them under a total variation penalty, and linearised in its filters. Those get a prior Σ under which
 * nearby taps are correlated, so that with S = J Σ Jᵀ the image is
 *
 * ```math
 * x \sim \mathcal{N}\big(\hat x,\; S - S A^\top (A S A^\top + \sigma^2 I)^{-1} A S + c I\big),
 * ```
 *
 * where x̂ is the network's image and c the variance that the noise causes. The exact posterior costs a pass through the
 * network for each measurement and two for each pixel, and the square of the measurements for each weight. The matrix-free one
 * costs two passes for each probe or draw in each iteration.
 */
export async function linearizedDip(
  problem: InverseProblem,
  options?: LinearizedDipOptions,
  fitOptions?: FitOptions,
): Promise<LinearizedReconstruction> {
  const settings = parseOptions("linearizedDip", schema, options);
  const prepared = prepareProblem(problem, Object.keys(schema.shape));
  const { key, monitor } = startFit(fitOptions);
  if (settings.posterior === "exact") {
    requireExactSize(prepared, 'Use posterior: "matrix-free", or a coarser grid.');
  }
  const [initKey, linearKey, priorKey] = T.splitKey(key, 3);

  // The U-Net is fitted in float32, and linearised in float64.
  const unet32 = createUnet(prepared.initialImage, settings, "float32");
  const initialWeights = unet32.init(initKey);
  checkFeasibility(prepared, T.ravelTree(initialWeights).size, settings);
  const fit = settings.weights
    ? {
        weights: trainedNetwork({ ...unet32.architecture, weights: settings.weights }).weights,
        diagnostics: { steps: 0, lossTrace: [], warnings: [] },
      }
    : await fitImage(prepared, (weights) => unet32.generate(weights), initialWeights, settings, {
        key,
        monitor,
      });

  const unet64 = createUnet(prepared.initialImage, settings, "float64");
  const weights64 = castTree(fit.weights, "float64");
  const linear = linearizeGenerator(prepared, unet64, weights64);
  const initialNoiseVariance = settings.noiseVariance ?? meanSquaredError(prepared, linear.image);

  const priorContext = { key: priorKey, monitor };
  let inference: Inference;
  if (settings.tune === "g-prior") {
    inference = await inferWithGPrior(linear, initialNoiseVariance, settings, priorContext);
  } else {
    const generateImage = fixBiases(unet64, weights64);
    const linearContext = { key: linearKey, monitor };
    const filters = await fitLinearFilters(
      linear,
      generateImage,
      selectFilters(weights64),
      settings,
      linearContext,
    );
    inference = await inferWithFilterPrior(
      linear,
      filters,
      initialNoiseVariance,
      settings,
      priorContext,
    );
  }
  const { uncertainty, residual, noiseVariance, prior } = inference;

  let diagnostics = warnIfPoorFit(prepared, linear.image, fit.diagnostics);
  if (residual !== undefined) {
    const remedy = "Raise maxIterations or preconditionerRank.";
    diagnostics = recordConvergence(diagnostics, residual, settings.tolerance, remedy);
  }
  const reconstruction = createReconstruction({
    mean: linear.image,
    uncertainty,
    floor: varianceFloor(prepared, noiseVariance, settings.noiseRank),
    noiseVariance,
    diagnostics,
  });
  return { ...reconstruction, weights: fit.weights, prior };
}
