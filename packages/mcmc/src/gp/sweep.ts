// A Gibbs sweep over the values and the hyperparameters of a latent Gaussian model.
import { count } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { FINITE_START } from "../samplers/exact";
import { GIVEN } from "../samplers/point";
import { type ChainState, describe, type Sampler } from "../samplers/sampler";
import type { Tuning } from "../samplers/tuning";
import { firstTuning, generalMove, generalSampler, moved, placed } from "./block";
import { ancillary, type Parameterization, sufficient, surrogate } from "./hyper-moves";
import type { Hyper } from "./hyperpriors";
import { latentMove, latentMover } from "./latent-moves";
import type { LatentModel } from "./model";

export const sweepOptions = {
  latentMove: latentMove
    .default("hmc")
    .describe(
      "How the function's values move. fisher-hmc and the two that follow a manifold factor a matrix over all of them.",
    ),
  latentSteps: count.default(3).describe("Such moves in each sweep."),
  hyperMove: generalMove.default("hmc").describe("How the hyperparameters move."),
  scheme: z
    .enum(["ancillary", "sufficient", "interweaving", "surrogate", "fixed"])
    .default("ancillary")
    .describe(
      "What stays still as they do: the whitened values; the values; each in turn; or noisy copies. With fixed they do not move.",
    ),
};

export type SweepOptions = z.output<z.ZodObject<typeof sweepOptions>>;

export interface Draw {
  readonly hyper: Hyper;
  /** n × functions. */
  readonly whitened: Tensor;
}

const schemes = {
  ancillary: [ancillary],
  sufficient: [sufficient],
  interweaving: [sufficient, ancillary],
  surrogate: [surrogate],
  fixed: [],
};

/** @param only - In place of the scheme, and of any move of the values. */
export function sweepSampler(
  model: LatentModel,
  given: SweepOptions,
  only?: Parameterization,
): Sampler<Draw> {
  type State = ChainState<Draw> & { tunings: (Tuning | undefined)[] };
  const options = z.object(sweepOptions).parse(given);
  const latents = only ? undefined : latentMover(options.latentMove, model);
  const isFixed = options.scheme === "fixed" || T.treeLeaves(model.start).length === 0;
  const parameterizations: Parameterization[] = isFixed
    ? []
    : only
      ? [only]
      : schemes[options.scheme].map((make) => make(model));
  const movers = parameterizations.map((own) => ({
    sampler: generalSampler(options.hyperMove, own, true),
    enter: T.jit(({ hyper, whitened }: Draw, key: Key) =>
      placed(hyper, own.hold(hyper, whitened, T.foldIn(key, -1))),
    ),
    leave: T.jit(own.whitenedAt),
  }));

  return {
    description: describe("sweep", options),
    remedy: FINITE_START,
    isTraceable: false,
    init: (position): State => ({
      position,
      tunings: [
        ...movers.map(({ sampler, enter }) =>
          firstTuning(sampler, enter(position, T.randomKey(0))),
        ),
        latents && firstTuning(latents.sampler, latents.enter(position.hyper, position.whitened)),
      ],
    }),
    step(state: State, key, clock) {
      const keys = T.splitKey(key, movers.length + 1);
      const tunings = [...state.tunings];
      let { hyper, whitened } = state.position;
      let logDensity = T.scalar(0);
      if (latents) {
        const next = moved(
          latents.sampler,
          latents.enter(hyper, whitened),
          tunings[movers.length],
          { key: keys[movers.length], clock, steps: options.latentSteps },
        );
        [whitened, tunings[movers.length], logDensity] = [
          latents.leave(next.position),
          next.tuning,
          next.report.logDensity,
        ];
      }
      movers.forEach(({ sampler, enter, leave }, i) => {
        const next = moved(sampler, enter({ hyper, whitened }, keys[i]), tunings[i], {
          key: keys[i],
          clock,
        });
        [hyper, tunings[i], logDensity] = [
          next.position.values,
          next.tuning,
          next.report.logDensity,
        ];
        whitened = leave(hyper, next.position[GIVEN]);
      });
      return [{ position: { hyper, whitened }, tunings } as State, { logDensity }];
    },
  };
}
