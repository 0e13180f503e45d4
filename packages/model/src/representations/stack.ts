// A weighted mixture of whole models, whose own units are the standardised ones of the stack.
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { classesUnder, componentsAt, type Model, targetsUnder, toFloat64 } from "../contract/model";
import { restored, standardized } from "../data/scaling";
import { normalLaw } from "../likelihoods/gaussian";
import type { Json } from "../options/parse";
import { mixed } from "../predictive/classes";
import { type NestingReader, storeModel, under } from "../saving/stored-model";
import { byChunks } from "../training/work";
import type { Latent, Representation, RepresentationFormat } from "./representation";

const TYPE = "stack";

/** How many draws stand for the mixture where components must count alike. */
const EQUAL_DRAWS = 200;

/** One use of a model in the mixture. */
export interface Share {
  /** What its deviations are multiplied by, or its logits divided by. */
  readonly spread: number;
  readonly weight: number;
}

export interface Stack<Details> {
  readonly members: readonly { readonly model: Model; readonly shares: readonly Share[] }[];
  /** For numbers: the least variance of any component, for each output. */
  readonly floors: readonly number[];
  /** Plain JSON. */
  readonly details: Details;
}

/** A model's components at `x` for any spread: Gaussians with their moments, or logits. */
function spreading(model: Model, x: Tensor, floors: readonly number[]): (spread: number) => Latent {
  const { inputs, targets, classes } = model.units;
  const rows = standardized(x, inputs);
  if (classes) {
    const logits = classesUnder(model, model.representation.latent(rows, false).mean);
    return (spread) => ({ mean: T.div(logits, spread) });
  }
  const { law, latent } = componentsAt(model, rows);
  const mean = restored(law.mean, targets);
  const [own, total] = [latent.variance ?? T.zerosLike(mean), law.variance].map((variance) =>
    T.mul(variance, T.square(targets.scale)),
  );
  return (spread) => {
    const variance = T.mul(own, spread ** 2);
    const noise = T.sub(T.maximum(T.mul(total, spread ** 2), T.tensor(floors)), variance);
    return { mean, variance, noise };
  };
}

/** The log density of each row's targets (one-hot for classes) under each spread of a model, as n × spreads. */
export function spreadLogDensities(
  model: Model,
  { x, y }: { x: Tensor; y: Tensor },
  spreads: readonly number[],
  floors: readonly number[],
): Tensor {
  const positions = T.tensor(
    Array.from({ length: x.shape[0] }, (_, i) => i),
    { dtype: "int32" },
  );
  return byChunks(positions, x.rank > 2 ? 2 ** 16 : 2 ** 13, (some) => {
    const at = spreading(model, T.gather(x, some), floors);
    const truth = T.gather(y, some);
    const densities = spreads.map((spread) => {
      const { mean, variance, noise } = at(spread);
      const terms =
        variance && noise
          ? normalLaw(mean, T.add(variance, noise)).logProb(truth)
          : T.mul(T.logSoftmax(mean), truth);
      return mixed(T.sum(terms, -1));
    });
    return T.stack(densities, 1);
  });
}

/** Systematic resampling: `count` positions, each about as often as its weight says. */
function resampled(weights: ArrayLike<number>, count: number, offset: number): number[] {
  let position = 0;
  let reached = weights[0];
  return Array.from({ length: count }, (_, i) => {
    while ((i + offset) / count > reached && position < weights.length - 1)
      reached += weights[++position];
    return position;
  });
}

function functionsOf(model: Model, x: Tensor, spread: number, count: number, key: Key): Tensor {
  const { inputs, targets, classes } = model.units;
  const rows = standardized(x, inputs);
  const f = toFloat64(model.representation.sample(rows, count, key));
  if (classes) return T.div(classesUnder(model, f, true), spread);
  const { law, latent } = componentsAt(model, rows);
  // A spread widens a component about its own mean, which does nothing to a single network.
  const center = latent.variance ? T.mean(law.mean, 0) : undefined;
  const values = targetsUnder(model, f);
  return restored(center ? T.add(center, T.mul(T.sub(values, center), spread)) : values, targets);
}

export function stackOf<Details extends object>(stack: Stack<Details>): Representation<Details> {
  const { members, floors, details } = stack;
  const uses = members.flatMap(({ model, shares }) => shares.map((share) => ({ model, ...share })));

  const latent = (x: Tensor): Latent & { weights: Tensor } => {
    const [first, ...others] = members.flatMap(({ model, shares }) => {
      const at = spreading(model, x, floors);
      return shares.map(({ spread, weight }) => {
        const part = at(spread);
        const components = part.mean.shape[0];
        return { ...part, weights: T.full([components], weight / components) };
      });
    });
    return T.treeMap((...parts) => T.concat(parts), first, ...others);
  };
  return {
    details,
    latent,
    marginalDraws(x) {
      const counts = resampled(
        uses.map(({ weight }) => weight),
        EQUAL_DRAWS,
        0.5,
      );
      let use = 0;
      const draws = members.flatMap(({ model, shares }) => {
        const { representation, units } = model;
        const rows = standardized(x, units.inputs);
        const own = classesUnder(
          model,
          representation.marginalDraws?.(rows) ?? representation.latent(rows, false).mean,
        );
        return shares.map(({ spread }) => {
          const mine = use++;
          const picks = counts.flatMap((which, i) => (which === mine ? i % own.shape[0] : []));
          return T.div(T.gather(own, picks), spread);
        });
      });
      return T.concat(draws);
    },
    sample(x, count, key) {
      const [offsetKey, orderKey, drawKey] = T.splitKey(key, 3);
      const offset = T.randomUniform(offsetKey, []).item();
      const picks = resampled(
        uses.map(({ weight }) => weight),
        count,
        offset,
      );
      const draws = [...new Set(picks)].map((i) => {
        const times = picks.filter((pick) => pick === i).length;
        return functionsOf(uses[i].model, x, uses[i].spread, times, T.foldIn(drawKey, i));
      });
      return T.gather(T.concat(draws), T.randomPermutation(orderKey, count));
    },
    store() {
      const stored = members.map(({ model }) => storeModel(model));
      return {
        type: TYPE,
        config: {
          members: members.map(({ shares }, i) => ({ shares, model: stored[i].manifest })),
          floors,
          details,
        } as unknown as Json,
        tensors: Object.fromEntries(
          stored.flatMap(({ tensors }, i) => under(`members.${i}`, Object.fromEntries(tensors))),
        ),
      };
    },
  };
}

const shareSchema = z.object({ spread: z.number().positive(), weight: z.number().positive() });

export function stackFormat<Details extends object>(
  detailsSchema: z.ZodType<Details>,
): RepresentationFormat<Details> {
  return {
    type: TYPE,
    restore(reader) {
      const { members, floors, details } = z
        .object({
          members: z
            .array(z.object({ shares: z.array(shareSchema).min(1), model: z.unknown() }))
            .min(1),
          floors: z.array(z.number().min(0)).length(reader.latents),
          details: detailsSchema,
        })
        .parse(reader.config);
      const total = members
        .flatMap(({ shares }) => shares)
        .reduce((sum, { weight }) => sum + weight, 0);
      if (Math.abs(total - 1) > 1e-9) throw new Error("its weights do not sum to 1");
      const restoreMember = ({ shares, model: manifest }: (typeof members)[number], i: number) => {
        const model = (reader as NestingReader).model(`members.${i}`, manifest);
        const [own, wanted] = [model.units, reader].map(
          ({ inputShape, targets, classes }) => `${inputShape} ${targets.scale.size} ${!classes}`,
        );
        if (own !== wanted) throw new Error(`member ${i} is for other data`);
        return { model, shares };
      };
      return stackOf({ members: members.map(restoreMember), floors, details });
    },
  };
}
