// One round of online tuning: a pass over the data, and then steps up the evidence.
import {
  adam,
  type Architecture,
  type Likelihood,
  type LikelihoodParams,
  type Weights,
} from "@fsvi/model";
import { NOISE_FLOOR, type Work } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { type Choices, type Design, designOf } from "../curvature/choices";
import type { Rows } from "../curvature/directions";
import { type Misfit, measurer } from "../curvature/measure";
import type { Sums } from "../curvature/structure";
import type { Parts } from "../posterior/approximation";
import {
  bounded,
  hyperparametersOf,
  learnsNoise,
  logEvidence,
  scaledNoise,
  type Summary,
} from "./evidence";

/** What training reads until the next round. */
export interface Adapted {
  readonly logPrecision: Tensor;
  /** Those of the likelihood's parameters that the evidence sets. */
  readonly noise: LikelihoodParams;
}

export interface Round {
  /** The approximation at this round's weights, under its tuned hyperparameters. */
  readonly parts: Parts;
  readonly noise: LikelihoodParams;
  readonly logEvidence: number;
  readonly next: Adapted;
}

export interface OnlineOptions extends Choices {
  readonly priorPrecision: number;
  readonly evidenceSteps: number;
  readonly evidenceLearningRate: number;
}

/** The evidence scales all outputs' noise together; their ratios follow their errors. */
function apportioned(
  { logNoise }: LikelihoodParams,
  { squaredError, rows }: Misfit,
): LikelihoodParams {
  const logErrors = T.log(T.add(T.div(squaredError as Tensor, rows), NOISE_FLOOR));
  return { logNoise: T.add(logErrors, T.mean(T.sub(logNoise, logErrors))) };
}

/** The step in log T of the central difference that gives the temperature its gradient. */
const TEMPERATURE_STEP = 0.05;

export function onlineTuner(
  architecture: Architecture,
  options: OnlineOptions,
  likelihood: Likelihood,
  data: Rows,
): (settled: Architecture, weights: Weights, noise: LikelihoodParams, key: Key) => Work<Round> {
  const programsOf = (design: Design) => ({
    design,
    measure: measurer(design, likelihood),
    decompose: T.jit(design.structure.decompose),
  });
  let programs = programsOf(designOf(architecture, options));
  const { design } = programs;
  const optimizer = adam({ learningRate: options.evidenceLearningRate });
  // Adam steps in log σ, as the authors' code does, counted from where each round finds it.
  const tunableOf = ({ logPrecision, logDeviation }: Record<string, Tensor>) => ({
    logPrecision,
    logNoiseScale: T.mul(logDeviation, 2),
  });
  const start: Record<string, Tensor> = {
    logPrecision: T.full([design.view.groups], Math.log(options.priorPrecision)),
    logDeviation: T.scalar(0),
  };
  let state = optimizer.init(start);
  let temperature = optimizer.init(T.scalar(0));

  const evidence = T.jit((summary: Summary, params: typeof start) =>
    logEvidence(design, likelihood, summary, tunableOf(params)),
  );
  const ascend = T.jit((summary: Summary, from: typeof state) => {
    const gradient = T.grad((params: typeof start) => T.neg(evidence(summary, params)));
    const end = T.loop(
      options.evidenceSteps,
      (now) => optimizer.update(now, gradient(now.params)),
      from,
    );
    const tunable = bounded(tunableOf(end.params), { likelihood, noise: summary.noise });
    return {
      tunable,
      value: evidence(summary, end.params),
      next: { ...end, params: { ...start, logPrecision: tunable.logPrecision } },
    };
  });

  function* summarize(
    weights: Weights,
    noise: LikelihoodParams,
    key: Key,
  ): Work<{ sums: Sums; summary: Summary }> {
    const { sums, misfit } = yield* programs.measure({ weights, noise }, data, key);
    return {
      sums,
      summary: { curvature: programs.decompose(sums, weights), misfit, weights, noise },
    };
  }

  return function* (settled, weights, noise, key) {
    // Batch statistics are constants of these programs, and change with the weights.
    if (Object.keys(settled.statistics).length > 0)
      programs = programsOf(designOf(settled, options));
    const { sums, summary } = yield* summarize(weights, noise, key);
    const { tunable, value, next } = ascend(summary, state);
    state = next;
    const tuned = scaledNoise({ likelihood, noise }, tunable.logNoiseScale);
    let nextNoise = learnsNoise({ likelihood, noise }) ? apportioned(tuned, summary.misfit) : {};
    if (noise.logTemperature) {
      const sides = [];
      for (const step of [-TEMPERATURE_STEP, TEMPERATURE_STEP]) {
        sides.push(
          evidence(
            (yield* summarize(weights, { logTemperature: T.add(noise.logTemperature, step) }, key))
              .summary,
            state.params,
          ),
        );
      }
      temperature = optimizer.update(
        temperature,
        T.div(T.sub(sides[0], sides[1]), 2 * TEMPERATURE_STEP),
      );
      nextNoise = { logTemperature: temperature.params };
    }
    return {
      parts: {
        design: programs.design,
        weights,
        sums,
        rows: data.x.shape[0],
        hyperparameters: hyperparametersOf(tunable, design),
      },
      noise: tuned,
      logEvidence: value.item(),
      next: { logPrecision: tunable.logPrecision, noise: nextNoise },
    };
  };
}
