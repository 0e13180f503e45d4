// Langevin steps on a regression's hyperparameters, from products with its kernel matrix alone.
import { drawProbes, type Products } from "@fsvi/gp/internal";
import { count, flatten, positive, unflatten } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { type ChainState, describe, type Sampler } from "../samplers/sampler";
import type { Hyper, HyperModel } from "./hyperpriors";
import { survivingSteps, unbiasedSolve } from "./unbiased-solver";

export const ulisseOptions = {
  probes: count.max(100).default(4).describe("The random vectors that estimate a trace."),
  rank: z
    .int()
    .min(0)
    .max(2000)
    .default(200)
    .describe(
      "Of a Nyström approximation at the mode, which speeds the solves and steadies the trace. 0 for none.",
    ),
  probeSteps: count
    .default(20)
    .describe("Steps for which they are kept, so that each solve can start from the last."),
  threshold: positive
    .default(0.1)
    .describe("q. A solve may stop once its residual is below q √n times the noise's deviation."),
  decay: positive
    .default(1)
    .describe(
      "β. After that, step j survives with the probability exp(−β j). A large one is plain truncation.",
    ),
  maxSolverIterations: count
    .default(2000)
    .describe("A solve that needs more is cut short, with a warning."),
  stepSize: positive
    .default(0.2)
    .describe("ε at the start, in units of the posterior's own scale."),
  finalStepSize: positive
    .default(0.02)
    .describe("ε falls as 1 / t to this, by the end of warm-up."),
  freezeBelow: positive
    .default(0.002)
    .describe(
      "It stops falling earlier, once the gradient's noise is this share of the injected noise.",
    ),
};

type Options = z.output<z.ZodObject<typeof ulisseOptions>>;

export interface Regression extends HyperModel {
  readonly products: Products;
  readonly y: Tensor;
  /** A power of a fixed matrix P that is near K, times each column. */
  readonly power: (v: Tensor, exponent: number) => Tensor;
  /** The noise variance of each output. */
  variancesAt(hyper: Hyper): Tensor;
}

/**
 * An estimate of the gradient of log p(y | θ), from the solutions of K s = [y, probes] for each output. The two for y must be independent.
 *
 * @param solutions - 2 × n × outputs × (1 + probes).
 */
export function gradientFrom(
  model: Regression,
  hyper: Hyper,
  solutions: Tensor,
  probes: Tensor,
): Hyper {
  const [rows, outputs, columns] = solutions.shape.slice(1);
  const [first, second] = T.unstack(solutions);
  const u = T.mul(
    first,
    T.tensor([0.5, ...new Array<number>(columns - 1).fill(-0.5 / (columns - 1))]),
  );
  const v = T.concat(
    [
      T.slice(second, 0, 1, 2),
      T.broadcastTo(T.expandDims(probes, 1), [rows, outputs, columns - 1]),
    ],
    2,
  );
  const shares = T.sum(T.mul(u, v), [0, 2]);
  return {
    kernel: model.products.gradient(
      hyper.kernel,
      T.reshape(u, [rows, -1]),
      T.reshape(v, [rows, -1]),
    ),
    noise: T.grad((noise: Hyper["noise"]) =>
      T.sum(T.mul(shares, model.variancesAt({ ...hyper, noise }))),
    )(hyper.noise),
  };
}

/** In posterior deviations. The estimate has heavy tails, and one wild gradient would throw a chain out for good. */
const LONGEST_DRIFT = 2;

/** Steps over which the variance of the gradient is measured. */
const BLOCK = 100;

/** @param root - Of the preconditioner M, which should be near the posterior's covariance. */
export function ulisseSampler(
  model: Regression,
  root: Tensor,
  given: Options,
): Sampler<{ hyper: Hyper }> {
  const options = z.object(ulisseOptions).parse(given);
  const [rows, outputs] = model.y.shape;
  const columns = options.probes + 1;
  const precondition = T.jit((v: Tensor) => model.power(v, -1));
  const emptyBlock = { sum: T.zeros([root.shape[0]]), outer: T.zeros(root.shape) };
  const init = (position: { hyper: Hyper }) => ({
    position,
    probes: T.zeros([rows, options.probes]),
    plain: T.zeros([rows, outputs * columns]),
    frozen: T.scalar(0),
    block: emptyBlock,
  });
  type State = ChainState<{ hyper: Hyper }> & ReturnType<typeof init>;

  const begin = T.jit(({ position, probes: old, plain }: State, key: Key, renews: boolean) => {
    // tr(K⁻¹ dK) is the mean of (K⁻¹ √P z)ᵀ dK z / √P, which varies far less than with z alone on both sides.
    const probes = renews ? drawProbes(rows, options.probes, T.foldIn(key, 0)) : old;
    const sides = T.concat(
      [
        T.expandDims(model.y, 2),
        T.broadcastTo(T.expandDims(model.power(probes, 0.5), 1), [rows, outputs, options.probes]),
      ],
      2,
    );
    const [ridges, kept] = [
      T.expandDims(model.variancesAt(position.hyper), 1),
      renews ? T.oneHot(0, columns) : T.scalar(1),
    ].map((own) => T.reshape(T.broadcastTo(own, [outputs, columns]), [-1]));
    return {
      probes,
      ridges,
      b: T.reshape(sides, [rows, -1]),
      initial: T.mul(plain, kept),
      uniforms: T.randomUniform(T.foldIn(key, 1), [2, outputs * columns]),
    };
  });
  const withRidges = T.jit((product: Tensor, v: Tensor, ridges: Tensor) =>
    T.add(product, T.mul(v, ridges)),
  );
  const advance = T.jit(
    (state: State, estimates: Tensor, probes: Tensor, stepSize: Tensor, key: Key) => {
      const { hyper } = state.position;
      const solutions = T.reshape(estimates, [2, rows, outputs, columns]);
      const [logPrior, ofPrior] = T.valueAndGrad(model.logPrior)(hyper);
      const ascent = T.matmul(
        flatten(
          T.treeMap(
            (a, b) => T.add(a, b),
            ofPrior,
            gradientFrom(model, hyper, solutions, model.power(probes, -0.5)),
          ),
        ),
        root,
      );
      const drift = T.mul(ascent, T.mul(stepSize, 0.5));
      const excess = T.div(T.sqrt(T.sum(T.square(drift))), LONGEST_DRIFT);
      const move = T.add(
        T.div(drift, T.maximum(excess, 1)),
        T.mul(T.randomNormal(T.foldIn(key, 2), ascent.shape), T.sqrt(stepSize)),
      );
      return {
        position: { hyper: unflatten(hyper, T.add(flatten(hyper), T.matmul(root, move))) },
        block: {
          sum: T.add(state.block.sum, ascent),
          outer: T.add(state.block.outer, T.gram(T.expandDims(ascent, 1))),
        },
        shortened: T.less(1, excess),
        // With no determinant, this is the log density but for that term.
        logDensity: T.sub(
          logPrior,
          T.mul(T.sum(T.mul(model.y, T.gather(T.gather(solutions, 0), 0, 2))), 0.5),
        ),
      };
    },
  );
  const largestVariance = ({ sum, outer }: typeof emptyBlock) =>
    T.max(
      T.eigh(T.div(T.sub(outer, T.div(T.gram(T.expandDims(sum, 1)), BLOCK)), BLOCK - 1)).values,
    ).item();

  return {
    description: describe("ulisse", options),
    remedy: "Lower stepSize or threshold.",
    isTraceable: false,
    period: options.probeSteps,
    init,
    step(state: State, key, clock) {
      const { probes, ridges, b, initial, uniforms } = begin(
        state,
        key,
        clock?.startsPeriod ?? true,
      );
      const { times } = model.products.at(state.position.hyper.kernel);
      const survivors = uniforms
        .toArray<number[][]>()
        .map((own) => own.map((uniform) => survivingSteps(uniform, options.decay)));
      const thresholds = ridges
        .data()
        .map((ridge) => options.threshold * Math.sqrt(rows * Math.min(ridge, 1)));
      const truncation = {
        thresholds,
        decay: options.decay,
        maxIterations: options.maxSolverIterations,
      };
      const { estimates, plain, iterations, isCut } = unbiasedSolve(
        (v) => withRidges(times(v), v, ridges),
        b,
        initial,
        survivors,
        truncation,
        precondition,
      );

      const done = clock?.step.item() ?? 0;
      const progress = clock?.isWarmup ? done / clock.warmup : 1;
      const stepSize =
        state.frozen.item() ||
        options.stepSize / (1 + progress * (options.stepSize / options.finalStepSize - 1));
      const { position, block, logDensity, shortened } = advance(
        state,
        estimates,
        probes,
        T.scalar(stepSize),
        key,
      );
      const endsBlock = (done + 1) % BLOCK === 0;
      const frozen =
        endsBlock && (stepSize / 4) * largestVariance(block) < options.freezeBelow
          ? T.scalar(stepSize)
          : state.frozen;
      return [
        { position, probes, plain, frozen, block: endsBlock ? emptyBlock : block } as State,
        { logDensity, shortened, iterations: T.scalar(iterations), cut: T.scalar(Number(isCut)) },
      ];
    },
  };
}
