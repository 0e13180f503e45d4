// What the implicit and the random-feature processes share: training, prediction and saving.
import {
  expectedLogLikelihood,
  type FitContext,
  type Fitted,
  type Json,
  type Likelihood,
  type Problem,
  type Representation,
  type RepresentationFormat,
  train,
  type TrainingSettings,
} from "@fsvi/model";
import {
  batchMean,
  count,
  mapInTurn,
  namedTensors,
  networkOptions,
  parseOptions,
  readTree,
  scoreHeldOut,
  VALIDATION_SAMPLES,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { type Link, linked, linkFor, linkSchema } from "../common/links";
import { likelihoodOptions, observed } from "../common/posed";

/** Layers of random functions, the last of which is Gaussian given the others. */
export interface Stack<Params> {
  /** Whether a pass draws nothing, so that one is the whole predictive. */
  readonly isGaussian: boolean;
  /** @param x - Some training inputs. */
  init(key: Key, x: Tensor): Params;
  /** The last layer's marginals as n × latents, and the divergence from the prior. In `training` each row has its own noise. */
  pass(
    params: Params,
    x: Tensor,
    key: Key,
    training: boolean,
  ): Record<"mean" | "variance" | "divergence", Tensor>;
  /** One whole function. */
  draw(params: Params, x: Tensor, key: Key): Tensor;
  /** The parameters with `held` applied to those that stay still early on. */
  holding?(params: Params, held: (leaf: Tensor) => Tensor): Params;
}

/** One kind of stack. A design is all that rebuilds it, with the key of its fixed draws. */
export interface Kind<Design, Params> {
  readonly type: string;
  readonly schema: z.ZodType<Design>;
  build(design: Design, inputShape: T.Shape, latents: number, key: Key): Stack<Params>;
}

interface Settled<Design, Params> {
  readonly design: Design;
  readonly params: Params;
  readonly passes: number;
  readonly link: Link;
  readonly key: Key;
}

function represent<Design, Params>(
  type: string,
  stack: Stack<Params>,
  { design, params, passes, link, key }: Settled<Design, Params>,
): Representation {
  const marginals = T.jit((x: Tensor) => {
    const one = (k: Key) => {
      const { mean, variance } = stack.pass(params, x, k, false);
      return T.stack([mean, variance]);
    };
    const [mean, variance] = T.unstack(
      mapInTurn(one, T.splitKeys(T.foldIn(key, -1), stack.isGaussian ? 1 : passes)),
      1,
    );
    return { mean, variance };
  });
  const sample = T.jit((x: Tensor, draws: number, source: Key) =>
    mapInTurn((k: Key) => stack.draw(params, x, k), T.splitKeys(source, draws)),
  );
  return {
    ...linked(link, marginals, sample),
    store: () => ({
      type,
      config: { design: JSON.parse(JSON.stringify(design)) as Json, passes, link },
      tensors: { ...namedTensors("params", params), key },
    }),
  };
}

export function stackFormat<Design, Params>(kind: Kind<Design, Params>): RepresentationFormat {
  const schema = z.object({ design: kind.schema, passes: count.max(10_000), link: linkSchema });
  return {
    type: kind.type,
    restore(reader) {
      const config = parseOptions(kind.type, schema, reader.config);
      const key = reader.tensor("key", [2], "int32");
      const stack = kind.build(config.design, reader.inputShape, reader.latents, key);
      return represent(kind.type, stack, {
        ...config,
        key,
        params: readTree(reader, "params", stack.init(key, T.zeros([1, ...reader.inputShape]))),
      });
    },
  };
}

const {
  network,
  likelihood: anyLikelihood,
  ...trainingOptions
} = networkOptions({ steps: 8000, batchSize: 100 });

export const stackOptions = {
  ...trainingOptions,
  ...likelihoodOptions,
  trainingSamples: count.max(1000).default(1).describe("R, the passes at each step."),
  predictiveSamples: count.max(10_000).default(100).describe("The passes that a prediction mixes."),
};

interface Settings extends TrainingSettings {
  readonly likelihood?: Likelihood;
  readonly trainingSamples?: number;
  readonly predictiveSamples?: number;
  readonly alpha?: number;
  readonly frozenShare?: number;
}

/** Held-out rows are scored by the probabilities that users will get, which training need not follow. */
const asPredicted = (likelihood: Likelihood): Likelihood =>
  likelihood.task === "classification" ? { ...likelihood, logLikelihood: undefined } : likelihood;

const INIT_ROWS = 2000;

export async function fitStack<Design, Params>(
  kind: Kind<Design, Params>,
  design: Design,
  problem: Problem,
  settings: Settings,
  { key, monitor }: FitContext,
): Promise<Fitted> {
  const { trainingSamples = 1, predictiveSamples = 1, alpha = 0, frozenShare = 0 } = settings;
  const { y, likelihood, latents, noise } = observed(problem, settings.likelihood);
  const [fixedKey, rowKey, initKey, trainKey] = T.splitKey(key, 4);
  const stack = kind.build(design, problem.inputShape, latents, fixedKey);
  const some = T.gather(
    problem.x,
    T.slice(T.randomPermutation(rowKey, y.shape[0]), 0, Math.min(y.shape[0], INIT_ROWS)),
  );
  const predictive = (params: Params, passes: number, link: Link) =>
    represent(kind.type, stack, { design, params, passes, link, key: fixedKey });

  const { params, diagnostics } = await train(
    {
      params: { own: stack.init(initKey, some), noise },
      data: { x: problem.x, y },
      burnIn: Math.max(frozenShare, 0.05),
      loss(at, batch, stepKey) {
        const held = (leaf: Tensor) =>
          T.where(T.less(batch.progress as Tensor, frozenShare), T.stopGradient(leaf), leaf);
        const own = stack.holding?.(at.own, held) ?? at.own;
        const passes = T.vmap((k: Key) => stack.pass(own, batch.x, k, true))(
          T.splitKeys(stepKey, trainingSamples),
        );
        const terms = expectedLogLikelihood(
          likelihood,
          T.treeMap(held, at.noise),
          passes,
          batch.y,
          alpha,
        );
        const perRow =
          alpha > 0
            ? T.div(T.sub(T.logSumExp(T.mul(terms, alpha), 0), Math.log(trainingSamples)), alpha)
            : terms;
        return T.sub(T.div(T.mean(passes.divergence), batch.total), batchMean(perRow, batch));
      },
      validate(at, batch) {
        const posterior = predictive(
          at.own,
          Math.min(predictiveSamples, VALIDATION_SAMPLES),
          linkFor(likelihood),
        );
        const scored = scoreHeldOut(posterior, asPredicted(likelihood), at.noise, batch);
        return { params: { ...at, noise: scored.noise }, loss: scored.loss };
      },
    },
    settings,
    { key: trainKey, monitor },
  );
  return {
    representation: predictive(params.own, predictiveSamples, linkFor(likelihood)),
    likelihood,
    likelihoodParams: params.noise,
    diagnostics,
  };
}
