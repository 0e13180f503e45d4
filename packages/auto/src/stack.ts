// A weighted mixture of whole models, whose own units are the standardised ones of the stack.
import type { Latent, Representation } from "@fsvi/model";
import {
  mapChunks,
  type Model,
  normalLaw,
  standardize,
  unstandardize,
} from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { type Stack, storeStack } from "./stored-stack";

/** How many draws stand for the mixture where its components must be equally likely. */
const EQUAL_DRAWS = 200;

/** A model's components at `x`, as a function of the spread: Gaussians with their moments, or logits. */
function prepareComponents(
  model: Model,
  x: Tensor,
  floors: readonly number[],
): (spread: number) => Latent {
  const { units, representation } = model.parts;
  const rows = standardize(x, units.inputs);
  if (units.classes) {
    const logits = model.computeLogProbabilities(representation.latent(rows, false).mean);
    return (spread) => ({ mean: T.div(logits, spread) });
  }
  const { law, latent } = model.predictComponents(rows);
  const mean = unstandardize(law.mean, units.targets);
  const squaredScale = T.square(units.targets.scale);
  const latentVariance = T.mul(latent.variance ?? T.zerosLike(mean), squaredScale);
  const totalVariance = T.mul(law.variance, squaredScale);
  return (spread) => {
    const variance = T.mul(latentVariance, spread ** 2);
    const flooredTotal = T.maximum(T.mul(totalVariance, spread ** 2), T.tensor(floors));
    return { mean, variance, noise: T.sub(flooredTotal, variance) };
  };
}

/** The log density of each row's targets (one-hot for classes) under the equal mixture of some components. */
function computeLogDensity({ mean, variance, noise }: Latent, y: Tensor): Tensor {
  const terms =
    variance && noise
      ? normalLaw(mean, T.add(variance, noise)).logProb(y)
      : T.mul(T.logSoftmax(mean), y);
  return T.sub(T.logSumExp(T.sum(terms, -1), 0), Math.log(mean.shape[0]));
}

/** The log density of each row's targets under each spread of a model, as n × spreads. */
export function scoreSpreads(
  model: Model,
  { x, y }: { x: Tensor; y: Tensor },
  spreads: readonly number[],
  floors: readonly number[],
): Tensor {
  const rowCost = x.rank > 2 ? 2 ** 16 : 2 ** 13;
  return mapChunks(T.arange(x.shape[0]), rowCost, (rows) => {
    const getComponents = prepareComponents(model, T.gather(x, rows), floors);
    const targets = T.gather(y, rows);
    const densities = spreads.map((spread) => computeLogDensity(getComponents(spread), targets));
    return T.stack(densities, 1);
  });
}

/** Systematic resampling: `count` positions, each about as often as its weight says. */
function resample(weights: readonly number[], count: number, offset: number): number[] {
  let position = 0;
  let cumulative = weights[0];
  return Array.from({ length: count }, (_, i) => {
    while ((i + offset) / count > cumulative && position < weights.length - 1) {
      position += 1;
      cumulative += weights[position];
    }
    return position;
  });
}

function sampleMember(model: Model, x: Tensor, spread: number, count: number, key: Key): Tensor {
  const { units, representation } = model.parts;
  const rows = standardize(x, units.inputs);
  const f = T.cast(representation.sample(rows, count, key), "float64");
  if (units.classes) return T.div(model.computeLogProbabilities(f, true), spread);

  const values = model.computeExpectedTargets(f);
  const { law, latent } = model.predictComponents(rows);
  // A spread widens a component about its own mean, which does nothing to a single network.
  if (!latent.variance) return unstandardize(values, units.targets);
  const center = T.mean(law.mean, 0);
  return unstandardize(T.add(center, T.mul(T.sub(values, center), spread)), units.targets);
}

/** Equally likely draws of a classifier's log probabilities at each row. */
function drawLogProbabilities(model: Model, x: Tensor): Tensor {
  const { units, representation } = model.parts;
  const rows = standardize(x, units.inputs);
  const logits = representation.marginalDraws?.(rows) ?? representation.latent(rows, false).mean;
  return model.computeLogProbabilities(logits);
}

export function createStack<Details extends object>(
  stack: Stack<Details>,
): Representation<Details> {
  const { members, floors, details } = stack;
  const uses = members.flatMap(({ model, shares }) => shares.map((share) => ({ model, ...share })));
  const useWeights = uses.map(({ weight }) => weight);

  return {
    details,
    latent(x) {
      const [first, ...others] = members.flatMap(({ model, shares }) => {
        const getComponents = prepareComponents(model, x, floors);
        return shares.map(({ spread, weight }) => {
          const components = getComponents(spread);
          const count = components.mean.shape[0];
          return { ...components, weights: T.full([count], weight / count) };
        });
      });
      return T.treeMap((...parts) => T.concat(parts), first, ...others);
    },
    marginalDraws(x) {
      const picks = resample(useWeights, EQUAL_DRAWS, 0.5);
      const drawsByModel = new Map(
        members.map(({ model }) => [model, drawLogProbabilities(model, x)]),
      );
      const draws = uses.map(({ model, spread }, use) => {
        const modelDraws = drawsByModel.get(model) as Tensor;
        const positions = picks.flatMap((pick, i) => (pick === use ? i % modelDraws.shape[0] : []));
        return T.div(T.gather(modelDraws, positions), spread);
      });
      return T.concat(draws);
    },
    sample(x, count, key) {
      const [offsetKey, orderKey, drawKey] = T.splitKey(key, 3);
      const picks = resample(useWeights, count, T.randomUniform(offsetKey, []).item());
      const draws = [...new Set(picks)].map((use) => {
        const times = picks.filter((pick) => pick === use).length;
        return sampleMember(uses[use].model, x, uses[use].spread, times, T.foldIn(drawKey, use));
      });
      return T.gather(T.concat(draws), T.randomPermutation(orderKey, count));
    },
    store: () => storeStack(stack),
  };
}
