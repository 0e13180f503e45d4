// From chains over a network's weights to a posterior.
import { type FitContext, type Fitted, type Weights, weightSamples } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import { diagnoseFit, spreadIndices } from "../chains/mixing";
import type { Plan } from "../chains/plan";
import { runChains } from "../chains/run";
import { stackDraws } from "../chains/stack";
import type { Sampler } from "../samplers/sampler";
import type { NetworkTarget, Position } from "./target";

/** Weights can differ without the functions differing, so mixing is measured on the predictions at this many rows. */
const MONITORED_ROWS = 50;

/** Runs the chains, and makes their draws into a mixture of networks. */
export async function fitNetworkChains(
  { setup, toParams }: Pick<NetworkTarget, "setup" | "toParams">,
  sampler: Sampler<Position>,
  starts: readonly Position[],
  plan: Plan,
  context: FitContext,
): Promise<Fitted> {
  const { architecture, likelihood, data, measureStatistics } = setup;
  const run = await runChains(sampler, starts, plan, context);
  const { weights, noise } = T.jit(T.vmap(toParams))(stackDraws(run.draws));
  // Each draw needs its own statistics for batch normalisation.
  const computeStatistics = T.jit((draws: Weights) => {
    const visitDraw = (_: null, draw: Weights) =>
      [null, measureStatistics(draw).statistics] as const;
    const [, statistics] = T.scan(visitDraw, null, draws);
    return statistics;
  });
  const representation = weightSamples(architecture, weights, computeStatistics(weights));

  const rows = data.x.shape[0];
  const monitoredInputs = T.gather(data.x, spreadIndices(rows, MONITORED_ROWS));
  const outputs = representation.latent(monitoredInputs, false).mean;
  const predictions =
    likelihood.task === "classification"
      ? likelihood.logProbabilities(T.cast(outputs, "float64"))
      : outputs;
  return {
    representation,
    likelihoodParams: noise,
    diagnostics: diagnoseFit(run, plan, predictions, rows),
  };
}
