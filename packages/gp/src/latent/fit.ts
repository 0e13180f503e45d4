// Finding the sites, and the hyperparameters that give them the highest evidence.
import { type FitContext, lbfgs, type LikelihoodParams } from "@fsvi/model";
import { finished, type Work } from "@fsvi/model/internal";
import { walls } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { Factors, Posed } from "../common/posed";
import {
  expectationPropagationStep,
  laplaceEvidence,
  newtonStep,
  propagatedEvidence,
  type Sites,
  sitesAt,
} from "./sites";

export type Approximation = "laplace" | "ep";

export interface Found {
  readonly mode: Tensor;
  readonly sites: Sites;
  readonly converged: boolean;
}

const MAX_STEPS = 200;

const changeOf = (a: Tensor, b: Tensor) => T.max(T.div(T.abs(T.sub(a, b)), T.add(T.abs(b), 1)));

export function siteFinder(
  factors: Factors,
  y: Tensor,
  latents: number,
  approximation: Approximation,
): (gram: Tensor, noise: LikelihoodParams, tolerance: number) => Work<Found> {
  const termsOf = (noise: LikelihoodParams) => (f: Tensor) => factors(noise, f, y);
  const newton = T.jit((gram: Tensor, noise: LikelihoodParams, weights: Tensor) => {
    const from = { weights, mean: T.matmul(gram, weights) };
    const to = newtonStep(gram, termsOf(noise), from);
    return {
      weights: to.weights,
      mode: to.mean,
      sites: sitesAt(termsOf(noise), to.mean),
      change: changeOf(from.mean, to.mean),
    };
  });
  const propagate = T.jit((gram: Tensor, noise: LikelihoodParams, old: Sites) => {
    const sites = expectationPropagationStep(gram, termsOf(noise), old);
    return {
      sites,
      change: T.maximum(changeOf(old.precision, sites.precision), changeOf(old.shift, sites.shift)),
    };
  });

  function* settled<State extends { change: Tensor }>(
    state: State,
    next: (old: State) => State,
    tolerance: number,
  ): Work<State> {
    for (let step = 1; step < MAX_STEPS && state.change.item() > tolerance; step++) {
      yield { phase: "conditioning", step, steps: MAX_STEPS };
      state = next(state);
    }
    return state;
  }
  return function* (gram, noise, tolerance) {
    const start = newton(gram, noise, T.zeros([y.shape[0], latents]));
    const laplace = yield* settled(start, (old) => newton(gram, noise, old.weights), tolerance);
    const { sites, change } =
      approximation === "ep"
        ? yield* settled(
            propagate(gram, noise, laplace.sites),
            (old) => propagate(gram, noise, old.sites),
            tolerance,
          )
        : laplace;
    return { mode: laplace.mode, sites, converged: change.item() <= tolerance };
  };
}

export const evidenceOf = (
  approximation: Approximation,
  gram: Tensor,
  terms: (f: Tensor) => Tensor,
  { mode, sites }: Pick<Found, "mode" | "sites">,
): Tensor =>
  approximation === "ep"
    ? propagatedEvidence(gram, terms, sites)
    : laplaceEvidence(gram, terms, mode);

/** Maximises the evidence by L-BFGS, on at most `maxRows` rows chosen at random. */
export async function maximizeEvidence(
  own: Posed,
  factors: Factors,
  {
    approximation,
    maxRows,
    maxIterations,
  }: { approximation: Approximation; maxRows: number; maxIterations: number },
  { key, monitor }: FitContext,
): Promise<Pick<Posed, "kernel" | "noise"> & { trace: number[]; converged: boolean }> {
  const total = own.x.shape[0];
  const [x, y] = [own.x, own.y].map((all) =>
    total > maxRows ? T.gather(all, T.slice(T.randomPermutation(key, total), 0, maxRows)) : all,
  );
  const initial = { kernel: own.kernel.own.params(), noise: own.noise };
  const gramAt = T.jit((params: typeof initial) => own.kernel.withParams(params.kernel).gram(x));
  const find = siteFinder(factors, y, own.latents, approximation);

  const { params, trace, converged } = await lbfgs(
    (at: typeof initial, found: Pick<Found, "mode" | "sites">) =>
      T.sub(
        walls(at, initial),
        T.div(
          evidenceOf(approximation, gramAt(at), (f) => factors(at.noise, f, y), found),
          x.shape[0],
        ),
      ),
    initial,
    {
      maxIterations,
      gradientTolerance: 1e-5,
      valueTolerance: 1e-7,
      solveInner(at) {
        const { mode, sites } = finished(find(gramAt(at), at.noise, 1e-5));
        return { mode, sites };
      },
      onEvaluation: (step, loss) =>
        monitor.report({ phase: "fitting the kernel", step, steps: maxIterations, loss }),
    },
  );
  return { kernel: own.kernel.withParams(params.kernel), noise: params.noise, trace, converged };
}
