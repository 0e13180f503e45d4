// What every method here does once it has a target and a sampler.
import {
  type Diagnostics,
  type FitContext,
  type Fitted,
  type MlpOptions,
  type Weights,
  weightSamples,
} from "@fsvi/model";
import { networkOptions, networkPresets } from "@fsvi/model/internal";
import { weightPriorSchema } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import { evenlySpread, judged } from "../chains/mixing";
import type { Plan } from "../chains/plan";
import { type Run, runChains } from "../chains/run";
import { stackDraws } from "../chains/stack";
import type { Sampler } from "../samplers/sampler";
import type { Position, Target } from "./target";

// The return type is the schemas' own, from which each method's option types are derived.
// eslint-disable-next-line @typescript-eslint/explicit-module-boundary-types
export function modelOptions(defaults: MlpOptions) {
  const { network, likelihood, standardize } = networkOptions({ steps: 1, network: defaults });
  return { network, likelihood, standardize };
}

export const weightPriorOption = weightPriorSchema
  .prefault("hierarchical")
  .describe("gaussian or hierarchical, or one that was matched to a prior on functions.");

const { network, optimizer, steps } = networkPresets.images;

/** A trained network is a start already. */
export const chainPresets = {
  images: {
    network,
    pretraining: { optimizer, steps },
    chains: 2,
    warmup: 500,
    draws: 10,
    thin: 100,
  },
  trained: { standardize: false, pretraining: { steps: 0 } },
};

/** Weights can differ without the functions differing, so chains are judged by their predictions at this many rows. */
const WATCHED_ROWS = 50;

export const MAX_R_HAT = 1.1;

export const chainDiagnostics = (
  { logDensities }: Run<unknown>,
  plan: Plan,
  rows: number,
  verdict: ReturnType<typeof judged>,
): Diagnostics => ({
  steps: plan.chains * (plan.warmup + plan.draws * plan.thin),
  lossTrace: evenlySpread(logDensities.length, 200).map((i) => -logDensities[i] / rows),
  ...verdict,
});

export async function fitChains(
  { setup, memberAt }: Pick<Target, "setup" | "memberAt">,
  sampler: Sampler<Position>,
  starts: readonly Position[],
  plan: Plan,
  context: FitContext,
): Promise<Fitted> {
  const { architecture, likelihood, data, settled } = setup;
  const run = await runChains(sampler, starts, plan, context);
  const { weights, noise } = T.jit(T.vmap(memberAt))(stackDraws(run.draws));
  const statistics = T.jit(
    (all: Weights) =>
      T.scan((_: null, own: Weights) => [null, settled(own).statistics], null, all)[1],
  )(weights);
  const representation = weightSamples(architecture, weights, statistics);

  const rows = data.x.shape[0];
  const { mean: f } = representation.latent(
    T.gather(data.x, evenlySpread(rows, WATCHED_ROWS)),
    false,
  );
  const watched =
    likelihood.task === "classification" ? likelihood.logProbabilities(T.cast(f, "float64")) : f;
  const verdict = judged(T.reshape(watched, [plan.chains, plan.draws, -1]), run, MAX_R_HAT);
  return {
    representation,
    likelihoodParams: noise,
    diagnostics: chainDiagnostics(run, plan, rows, verdict),
  };
}
