// A Gibbs sweep over the latent values and the hyperparameters of a latent Gaussian model.
import * as T from "@fsvi/tensor-core";
import type { Key } from "@fsvi/tensor-core";
import { z } from "zod";
import { FINITE_START_REMEDY } from "../samplers/metropolis-hastings";
import { GIVEN } from "../samplers/point";
import { type ChainState, describeSampler, type Sampler } from "../samplers/sampler";
import type { Tuning } from "../samplers/tuning";
import {
  blockPosition,
  createBlockSampler,
  generalMove,
  initBlockTuning,
  updateBlock,
} from "./gibbs-block";
import { hasFreeHyperparameters } from "./hyperpriors";
import type { LatentDraw, LatentModel } from "./latent-model";
import { createLatentBlock, latentMove } from "./latent-moves";
import { ancillary, type Parameterization, sufficient, surrogate } from "./parameterizations";

export const sweepOptions = {
  latentMove: latentMove
    .default("hmc")
    .describe(
      "The sampler of the latent function values. fisher-hmc, manifold-langevin and riemannian factor a matrix over all of those values.",
    ),
  latentSteps: z.int().positive().default(3).describe("The steps of that sampler in each sweep."),
  hyperMove: generalMove.default("hmc").describe("The sampler of the hyperparameters."),
  scheme: z
    .enum(["ancillary", "sufficient", "interweaving", "surrogate", "fixed"])
    .default("ancillary")
    .describe(
      "What is held while the hyperparameters move: the whitened values (ancillary), the latent values (sufficient), each in turn (interweaving), or noisy copies of the values (surrogate). With fixed the hyperparameters do not move.",
    ),
};

type SweepOptions = z.output<z.ZodObject<typeof sweepOptions>>;

interface SweepState extends ChainState<LatentDraw> {
  /** One for each block of hyperparameters, and then that of the latent block. */
  readonly tunings: (Tuning | undefined)[];
}

const schemes = {
  ancillary: [ancillary],
  sufficient: [sufficient],
  interweaving: [sufficient, ancillary],
  surrogate: [surrogate],
  fixed: [],
};

function chooseParameterizations(
  model: LatentModel,
  scheme: SweepOptions["scheme"],
  collapsed?: Parameterization,
): Parameterization[] {
  if (scheme === "fixed" || !hasFreeHyperparameters(model)) return [];
  if (collapsed) return [collapsed];
  return schemes[scheme].map((parameterize) => parameterize(model));
}

/** The block that moves the hyperparameters under one parameterisation. */
function createHyperBlock(move: SweepOptions["hyperMove"], parameterization: Parameterization) {
  return {
    sampler: createBlockSampler(move, parameterization, { adaptMass: true }),
    toPosition: T.jit(({ hyper, whitened }: LatentDraw, key: Key) =>
      blockPosition(hyper, parameterization.hold(hyper, whitened, T.foldIn(key, -1))),
    ),
    recoverWhitened: T.jit(parameterization.recoverWhitened),
  };
}

/**
 * Each step moves the latent values, and then the hyperparameters once for each parameterisation of the scheme.
 *
 * @param collapsed - If the latent values are integrated out, it takes the place of the scheme and of their move.
 */
export function sweepSampler(
  model: LatentModel,
  methodOptions: SweepOptions,
  collapsed?: Parameterization,
): Sampler<LatentDraw> {
  // Parsing drops the method's other options, which are no part of the sampler's description.
  const options = z.object(sweepOptions).parse(methodOptions);
  const latentBlock = collapsed ? undefined : createLatentBlock(options.latentMove, model);
  const hyperBlocks = chooseParameterizations(model, options.scheme, collapsed).map(
    (parameterization) => createHyperBlock(options.hyperMove, parameterization),
  );
  const latentIndex = hyperBlocks.length;

  return {
    description: describeSampler("sweep", options),
    remedy: FINITE_START_REMEDY,
    isTraceable: false,
    init(position): SweepState {
      const tunings = hyperBlocks.map(({ sampler, toPosition }) =>
        initBlockTuning(sampler, toPosition(position, T.randomKey(0))),
      );
      if (latentBlock)
        tunings.push(initBlockTuning(latentBlock.sampler, latentBlock.toPosition(position)));
      return { position, tunings };
    },
    step(state: SweepState, key, clock) {
      const keys = T.splitKey(key, hyperBlocks.length + 1);
      const tunings = [...state.tunings];
      let { hyper, whitened } = state.position;
      let logDensity = T.scalar(0);

      if (latentBlock) {
        const start = latentBlock.toPosition({ hyper, whitened });
        const updated = updateBlock(latentBlock.sampler, start, tunings[latentIndex], {
          key: keys[latentIndex],
          clock,
          steps: options.latentSteps,
        });
        whitened = latentBlock.toWhitened(updated.position);
        tunings[latentIndex] = updated.tuning;
        logDensity = updated.report.logDensity;
      }
      for (const [i, block] of hyperBlocks.entries()) {
        const start = block.toPosition({ hyper, whitened }, keys[i]);
        const updated = updateBlock(block.sampler, start, tunings[i], { key: keys[i], clock });
        hyper = updated.position.values;
        whitened = block.recoverWhitened(hyper, updated.position[GIVEN]);
        tunings[i] = updated.tuning;
        logDensity = updated.report.logDensity;
      }

      const next: SweepState = { position: { hyper, whitened }, tunings };
      return [next, { logDensity }];
    },
  };
}
