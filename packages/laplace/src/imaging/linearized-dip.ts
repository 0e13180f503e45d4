import {
  type Diagnostics,
  type FitContext,
  type FitOptions,
  OptionError,
  trainedNetwork,
  type Weights,
} from "@fsvi/model";
import { contextOf, count, flatten, inPhase, parseOptions, watched } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { requireEntries } from "../limits";
import { fitImage } from "./deep-image-prior";
import { objectiveOf, tuned } from "./evidence";
import { exactRoute, requireSmall } from "./exact";
import { filtersOf } from "./filter-prior";
import { underGPrior } from "./g-prior";
import { imageOfFilters, type Linearization, linearizationOf } from "./linearization";
import { matrixFreeOptions, matrixFreeRoute } from "./matrix-free";
import { type InverseProblem, pose } from "./operator";
import { type DipOptions, dipOptions, meanMisfit, withFitWarning } from "./options";
import { floorOf, type Reconstruction, reconstructionOf } from "./reconstruction";
import type { Route } from "./route";
import { type Generator, unet } from "./unet";

/** Options of {@link linearizedDip}. */
export interface LinearizedDipOptions extends DipOptions {
  /** `exact`, the default, takes up to 4,096 pixels and 2,048 measurements. `matrix-free` draws the posterior instead. */
  posterior?: "exact" | "matrix-free";
  /**
   * How the prior is chosen: by the `evidence`, which is the default; with a prior on the total variation too (`tv-map`); or
   * as the `g-prior` of {@link sampledLaplace}, which is matrix-free and keeps the noise as it is.
   */
  tune?: "evidence" | "tv-map" | "g-prior";
  /** Of that tuning. Defaults to 100. */
  tuningSteps?: number;
  /** Fits the linearised network for this many steps first, and tunes the prior to those filters. Defaults to 0. */
  linearSteps?: number;
  /** From an earlier reconstruction of this problem, to use in place of fitting again. */
  weights?: Weights;
  /** Matrix-free: how many images are drawn. Defaults to 256. */
  samples?: number;
  /** Matrix-free: the random vectors at each tuning step. Defaults to 8. */
  probes?: number;
  /** Matrix-free: of each solve. Defaults to 0.001. */
  tolerance?: number;
  /** Matrix-free: of each solve. Defaults to 50. */
  maxIterations?: number;
  /** Matrix-free: defaults to 200. */
  preconditionerRank?: number;
  /** Matrix-free: the tuning steps for which a preconditioner serves. Defaults to 25. */
  refreshEvery?: number;
  /** Matrix-free: draws through a Jacobian of this rank, which is faster and too sure. */
  jacobianRank?: number;
}

/** What {@link linearizedDip} finds. */
export interface LinearizedReconstruction extends Reconstruction {
  /** Of the fitted U-Net. */
  readonly weights: Weights;
  /** By block of the network, or under the g-prior one variance for `all`. A 1 × 1 filter has no lengthscale. */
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
    tuningSteps: count.default(100),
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

async function linearFilters(
  linear: Linearization,
  generator: Generator,
  weights: Weights,
  settings: Settings,
  { key, monitor }: FitContext,
): Promise<Tensor> {
  if (settings.linearSteps === 0) return linear.filters;
  const start = filtersOf(weights);
  const f = imageOfFilters(generator, weights);
  const imageOf = (own: Weights) =>
    T.add(
      ...T.jvp(
        f,
        start,
        T.treeMap((a, b) => T.sub(a, b), own, start),
      ),
    );
  const fitted = await fitImage(
    linear,
    imageOf,
    start,
    { ...settings, steps: settings.linearSteps },
    { key, monitor: inPhase(monitor, "fitting the linear model") },
  );
  return T.expandDims(flatten(fitted.weights), 1);
}

async function underFilterPrior(
  linear: Linearization,
  filters: Tensor,
  noiseVariance: number,
  settings: Settings,
  { key, monitor }: FitContext,
) {
  const { blocks, y } = linear;
  const [tuningKey, drawKey] = T.splitKey(key);
  const complexityWeight = settings.tune === "tv-map" ? y.size * settings.tvWeight : 0;
  const route = (
    settings.posterior === "exact"
      ? await watched(exactRoute(linear, complexityWeight > 0), monitor)
      : matrixFreeRoute(linear, complexityWeight > 0, settings)
  ) as Route;
  const start = {
    logVariances: T.zeros([blocks.length]),
    logLengthscales: T.full([blocks.length], Math.log(0.5)),
    logNoise: T.scalar(Math.log(noiseVariance)),
  };
  const schedule = {
    steps: settings.tuningSteps,
    learnsNoise: settings.noiseVariance === undefined,
  };
  const found = await watched(
    tuned(objectiveOf(linear, filters, route, complexityWeight), route, start, schedule, tuningKey),
    monitor,
  );
  const [variances, lengthscales] = [found.logVariances, found.logLengthscales].map((logs) =>
    T.exp(logs).data(),
  );
  return {
    doubt: await watched(route.posterior(found, drawKey), monitor),
    noiseVariance: Math.exp(found.logNoise.item()),
    prior: Object.fromEntries(
      blocks.map(({ name, taps }, i) => [
        name,
        { variance: variances[i], ...(taps > 1 && { lengthscale: lengthscales[i] }) },
      ]),
    ),
  };
}

function withSolve(
  diagnostics: Diagnostics,
  residual: number | undefined,
  { tolerance }: Settings,
): Diagnostics {
  if (residual === undefined) return diagnostics;
  const converged = residual <= tolerance;
  const warning = `The draws stopped at a residual of ${residual.toPrecision(2)}, so the error bars may be too wide. Raise maxIterations or preconditionerRank.`;
  return {
    ...diagnostics,
    converged,
    warnings: converged ? diagnostics.warnings : [...diagnostics.warnings, warning],
  };
}

/**
 * Reconstructs one image from linear measurements y = A x + noise, with error bars and no training set (Antorán et al., 2022).
 * A U-Net is fitted to them under a total variation penalty, and linearised in its filters. Those get a prior Σ under which
 * nearby taps covary, so that with S = J Σ Jᵀ the image is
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
  const posed = pose(problem);
  const { key, monitor } = contextOf(fitOptions);
  if (settings.posterior === "exact")
    requireSmall(posed, 'Use posterior: "matrix-free", or a coarser grid.');
  const [initKey, linearKey, priorKey] = T.splitKey(key, 3);
  const single = unet(posed.guess, settings, "float32");
  const double = unet(posed.guess, settings, "float64");
  const initial = single.init(initKey);
  const columns = settings.posterior === "exact" ? posed.y.size : (settings.jacobianRank ?? 1);
  requireEntries(
    "The Jacobian",
    columns * flatten(initial).size,
    'Use fewer channels, or posterior: "matrix-free" with no jacobianRank.',
  );
  requireEntries("The draws", settings.samples * posed.pixels, "Use fewer samples.");
  if (settings.tune === "tv-map" && settings.tvWeight === 0)
    throw new OptionError("tv-map needs a tvWeight above 0.");

  const { weights, diagnostics } = settings.weights
    ? {
        weights: trainedNetwork({ ...single.architecture, weights: settings.weights }).weights,
        diagnostics: { steps: 0, lossTrace: [], warnings: [] },
      }
    : await fitImage(posed, (own) => single.image(own), initial, settings, { key, monitor });
  const exact = T.treeMap((leaf) => T.cast(leaf, "float64"), weights);
  const linear = linearizationOf(posed, double, exact);
  const startingNoise = settings.noiseVariance ?? meanMisfit(posed, linear.image);

  async function infer() {
    if (settings.tune !== "g-prior") {
      const filters = await linearFilters(linear, double, exact, settings, {
        key: linearKey,
        monitor,
      });
      return underFilterPrior(linear, filters, startingNoise, settings, { key: priorKey, monitor });
    }
    const { precision, ...doubt } = await watched(
      underGPrior(linear, startingNoise, settings, priorKey),
      monitor,
    );
    return { doubt, noiseVariance: startingNoise, prior: { all: { variance: 1 / precision } } };
  }
  const { doubt, noiseVariance, prior } = await infer();
  const rest = {
    noiseVariance,
    diagnostics: withSolve(
      withFitWarning(posed, linear.image, diagnostics),
      doubt.residual,
      settings,
    ),
  };
  return {
    ...reconstructionOf(
      linear.image,
      doubt,
      floorOf(posed, noiseVariance, settings.noiseRank),
      rest,
    ),
    weights,
    prior,
  };
}
