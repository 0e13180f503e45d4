// Preconditioned Langevin steps on a regression's hyperparameters, along an unbiased estimate of the gradient.
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { type ChainState, type Clock, describeSampler, type Sampler } from "../samplers/sampler";
import type { Hyperparameters } from "./hyperpriors";
import {
  createProbeSolver,
  estimateEvidenceGradient,
  type PreconditionerPower,
  type RegressionModel,
  type WarmStart,
} from "./ulisse-gradient";

export const ulisseOptions = {
  probes: z
    .int()
    .positive()
    .max(100)
    .default(4)
    .describe("The number of random probe vectors that estimate the trace in the gradient."),
  rank: z
    .int()
    .min(0)
    .max(2000)
    .default(200)
    .describe(
      "The rank of a Nyström preconditioner at the mode, which speeds up the solves and lowers the variance of the trace. With 0 the chains use none.",
    ),
  probeSteps: z
    .int()
    .positive()
    .default(20)
    .describe(
      "The steps for which the probes are kept, so that each solve can start from the last.",
    ),
  threshold: z
    .number()
    .positive()
    .default(0.1)
    .describe(
      "The threshold q. A solve may stop at random once its residual is below q √n times the noise's standard deviation.",
    ),
  decay: z
    .number()
    .positive()
    .default(1)
    .describe(
      "The decay β. Step j past the threshold survives with the probability exp(−β j). A large β is plain truncation.",
    ),
  maxSolverIterations: z
    .int()
    .positive()
    .default(2000)
    .describe(
      "The most iterations of one solve. One that needs more is cut short, with a warning.",
    ),
  stepSize: z
    .number()
    .positive()
    .default(0.2)
    .describe("The step size ε at the start, in units of the posterior's own scale."),
  finalStepSize: z
    .number()
    .positive()
    .default(0.02)
    .describe("The step size at the end of warm-up, to which ε falls as 1 / t."),
  freezeBelow: z
    .number()
    .positive()
    .default(0.002)
    .describe(
      "The step size stops falling early once the gradient's noise is below this share of the injected noise.",
    ),
};

type UlisseOptions = z.output<z.ZodObject<typeof ulisseOptions>>;

export interface HyperDraw {
  readonly hyper: Hyperparameters;
}

/** The sums of the gradients and of their outer products, over the current block of steps. */
interface GradientSums {
  readonly sum: Tensor;
  readonly outer: Tensor;
}

/** Checkpoints store these fields by name. */
interface UlisseState extends ChainState<HyperDraw>, WarmStart {
  /** The step size once it has stopped falling, and 0 until then. */
  readonly frozen: Tensor;
  readonly block: GradientSums;
}

/**
 * The drift is clipped to this length, in standard deviations of the posterior. The gradient's estimate has heavy
 * tails, and one outlier would throw a chain out for good.
 */
const MAX_DRIFT = 2;

/** The steps over which the covariance of the gradient is measured. */
const BLOCK_STEPS = 100;

const outerProduct = (vector: Tensor) => T.gram(T.expandDims(vector, 1));

/** The largest eigenvalue of the gradient's sample covariance over a full block. */
function largestGradientVariance({ sum, outer }: GradientSums): number {
  const scatter = T.sub(outer, T.div(outerProduct(sum), BLOCK_STEPS));
  const covariance = T.div(scatter, BLOCK_STEPS - 1);
  return T.max(T.eigh(covariance).values).item();
}

/** Falls as 1 / t during warm-up, from `stepSize` to `finalStepSize`. */
function annealStepSize({ stepSize, finalStepSize }: UlisseOptions, clock?: Clock): number {
  const progress = clock?.isWarmup ? clock.step.item() / clock.warmup : 1;
  return stepSize / (1 + progress * (stepSize / finalStepSize - 1));
}

/** @param covarianceRoot - A root of the Langevin preconditioner M, which should be near the posterior's covariance. */
export function ulisseSampler(
  model: RegressionModel,
  applyPower: PreconditionerPower,
  covarianceRoot: Tensor,
  methodOptions: UlisseOptions,
): Sampler<HyperDraw> {
  // Parsing drops the method's other options, which are no part of the sampler's description.
  const options = z.object(ulisseOptions).parse(methodOptions);
  const [rows, outputs] = model.y.shape;
  const solveProbes = createProbeSolver(model, applyPower, options);
  const emptyBlock = {
    sum: T.zeros([covarianceRoot.shape[0]]),
    outer: T.zeros(covarianceRoot.shape),
  };

  const takeLangevinStep = T.jit(
    (state: UlisseState, solutions: Tensor, probes: Tensor, stepSize: Tensor, key: Key) => {
      const { hyper } = state.position;
      const [logPrior, priorGradient] = T.valueAndGrad(model.logPrior)(hyper);
      const scaledProbes = applyPower(probes, -0.5);
      const evidenceGradient = estimateEvidenceGradient(model, hyper, solutions, scaledProbes);
      const posteriorGradient = T.treeMap((a, b) => T.add(a, b), priorGradient, evidenceGradient);

      // The step is taken in coordinates where M is the identity.
      const gradient = T.matmul(T.ravelTree(posteriorGradient), covarianceRoot);
      const drift = T.mul(gradient, T.mul(stepSize, 0.5));
      const relativeLength = T.div(T.sqrt(T.sum(T.square(drift))), MAX_DRIFT);
      const clippedDrift = T.div(drift, T.maximum(relativeLength, 1));
      const noise = T.mul(T.randomNormal(T.foldIn(key, 2), gradient.shape), T.sqrt(stepSize));
      const displacement = T.matmul(covarianceRoot, T.add(clippedDrift, noise));

      const targetSolutions = T.gather(T.gather(solutions, 0), 0, 2);
      const dataFit = T.mul(T.sum(T.mul(model.y, targetSolutions)), 0.5);
      return {
        position: { hyper: T.unravelTree(hyper, T.add(T.ravelTree(hyper), displacement)) },
        block: {
          sum: T.add(state.block.sum, gradient),
          outer: T.add(state.block.outer, outerProduct(gradient)),
        },
        isClipped: T.less(1, relativeLength),
        // This leaves out the log-determinant, which is never computed.
        logDensity: T.sub(logPrior, dataFit),
      };
    },
  );

  return {
    description: describeSampler("ulisse", options),
    remedy: "Lower stepSize or threshold.",
    isTraceable: false,
    period: options.probeSteps,
    init: (position): UlisseState => ({
      position,
      probes: T.zeros([rows, options.probes]),
      plain: T.zeros([rows, outputs * (options.probes + 1)]),
      frozen: T.scalar(0),
      block: emptyBlock,
    }),
    step(state: UlisseState, key, clock) {
      const renewProbes = clock?.startsPeriod ?? true;
      const { solutions, probes, plain, iterations, isCutShort } = solveProbes(
        state.position.hyper,
        state,
        key,
        renewProbes,
      );
      const frozenStepSize = state.frozen.item();
      const stepSize = frozenStepSize > 0 ? frozenStepSize : annealStepSize(options, clock);
      const stepped = takeLangevinStep(state, solutions, probes, T.scalar(stepSize), key);

      let { frozen } = state;
      let { block } = stepped;
      const stepsDone = (clock?.step.item() ?? 0) + 1;
      if (stepsDone % BLOCK_STEPS === 0) {
        // The variance that the gradient's noise adds to a step, as a share of the injected noise's.
        const noiseShare = (stepSize / 4) * largestGradientVariance(block);
        if (noiseShare < options.freezeBelow) frozen = T.scalar(stepSize);
        block = emptyBlock;
      }

      const next: UlisseState = { position: stepped.position, probes, plain, frozen, block };
      const report = {
        logDensity: stepped.logDensity,
        shortened: stepped.isClipped,
        iterations: T.scalar(iterations),
        cut: T.scalar(Number(isCutShort)),
      };
      return [next, report];
    },
  };
}
