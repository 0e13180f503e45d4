// Ways to make a network random, for the methods whose regulariser needs only draws of its outputs.
import {
  type Architecture,
  gaussianWeights,
  type Hooks,
  type MeanField,
  type Network,
  type Representation,
  type Weights,
} from "@fsvi/model";
import {
  biasShape,
  drawDeviation,
  dropoutHooks,
  dropoutNetwork,
  type NetworkSetup,
  stackTrees,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { initMembers, membersOf, outputsOf } from "../particles/swarm";
import { draws, isotropic } from "../variational";

export interface Family<Params> {
  init(key: Key): Params;
  /** At the batch and then at further inputs: draws × rows × latents. */
  outputs(params: Params, batch: Tensor, further: Tensor | undefined, key: Key): Tensor;
  representation(params: Params, samples: number, key: Key): Representation;
}

const plus = (a: Weights, b: Weights) => T.treeMap((p, q) => T.add(p, q), a, b);

function passes(
  architecture: Architecture,
  weights: Weights,
  batch: Tensor,
  further?: Tensor,
  hooks?: Hooks,
  furtherHooks = hooks,
): Tensor {
  const { output, statistics } = architecture.applyToBatch(weights, batch, hooks);
  return further
    ? T.concat([
        output,
        architecture.withStatistics(statistics).apply(weights, further, furtherHooks),
      ])
    : output;
}

/** One network. Its own dropout layers act in training only. */
export const pointFamily = (setup: NetworkSetup): Family<Weights> => ({
  init: setup.architecture.init,
  outputs: (weights, batch, further, key) =>
    T.expandDims(
      passes(
        setup.architecture,
        weights,
        batch,
        further,
        dropoutHooks(setup.architecture, { key, shared: false }),
      ),
      0,
    ),
  representation: (weights) => membersOf(setup, stackTrees([weights])),
});

export const ensembleFamily = (
  setup: NetworkSetup,
  network: Network,
  members: number,
): Family<Weights> => ({
  init: (key) => initMembers(setup.architecture, network, members, key),
  outputs: (weights, batch, further) => outputsOf(setup.architecture, weights, batch, further),
  representation: (weights) => membersOf(setup, weights),
});

/** @param options - With `sharedMasks` the further inputs have one mask, and so are one function. */
export function dropoutFamily(
  { architecture, settled }: NetworkSetup,
  options: { rate?: number; trainingSamples: number; sharedMasks: boolean },
): Family<Weights> {
  const { rate, trainingSamples, sharedMasks } = options;
  const masks = (key: Key, shared: boolean) => dropoutHooks(architecture, { key, shared, rate });
  return {
    init: architecture.init,
    outputs: (weights, batch, further, key) =>
      draws(
        (k) =>
          passes(
            architecture,
            weights,
            batch,
            further,
            masks(T.foldIn(k, 0), false),
            masks(T.foldIn(k, 1), sharedMasks),
          ),
        trainingSamples,
        key,
      ),
    representation: (weights, samples, key) =>
      dropoutNetwork(settled(weights), weights, { rate, samples, key }),
  };
}

interface Spread {
  readonly initialVariance: number;
  readonly trainingSamples: number;
}

export const meanFieldFamily = (
  { architecture, settled }: NetworkSetup,
  { initialVariance, trainingSamples }: Spread,
): Family<MeanField> => ({
  init: (key) => isotropic(architecture.init(key), initialVariance),
  outputs: (q, batch, further, key) =>
    draws(
      (k) => passes(architecture, plus(q.mean, drawDeviation(q, k)), batch, further),
      trainingSamples,
      key,
    ),
  representation: (q, samples, key) =>
    gaussianWeights(settled(q.mean), q, { linearized: false, samples, key }),
});

const hiddenLayers = ({ layers }: Architecture) =>
  layers.slice(0, -1).filter(({ kind }) => kind !== "scale");

/** Each hidden layer moves in a uniform direction by a half-normal distance (Farquhar, Osborne and Gal, 2020). */
export function radialFamily(setup: NetworkSetup, options: Spread): Family<MeanField> {
  const { architecture } = setup;
  const draw = (q: MeanField, key: Key): Weights => {
    const unit = drawDeviation(isotropic(q.mean, 1), key);
    const moved = hiddenLayers(architecture).map(({ name }, i) => {
      const norm = T.sqrt(
        T.add(T.sum(T.square(unit[name].weight)), T.sum(T.square(unit[name].bias))),
      );
      const scale = T.div(
        T.abs(T.randomNormal(T.foldIn(key, -1 - i), [], architecture.dtype)),
        norm,
      );
      return [
        name,
        T.treeMap(
          (mean, spread, e) => T.add(mean, T.mul(T.exp(T.mul(spread, 0.5)), T.mul(e, scale))),
          q.mean[name],
          q.logVariance[name],
          unit[name],
        ),
      ];
    });
    return { ...q.mean, ...Object.fromEntries(moved) };
  };
  return {
    init: meanFieldFamily(setup, options).init,
    outputs: (q, batch, further, key) =>
      draws((k) => passes(architecture, draw(q, k), batch, further), options.trainingSamples, key),
    representation: (q, samples, key) =>
      membersOf(setup, T.vmap((k: Key) => draw(q, k))(T.splitKeys(key, samples))),
  };
}

interface RankOne {
  readonly shared: Weights;
  /** For each hidden layer, members × inputs in `weight` and members × outputs in `bias`. */
  readonly factors: MeanField;
}

/** Member m has the weights W ∘ uₘvₘᵀ with Gaussian u and v, and each row visits one member (Dusenberry et al., 2020). */
export function rankOneFamily(setup: NetworkSetup, members: number): Family<RankOne> {
  const { architecture } = setup;
  const layers = hiddenLayers(architecture);
  const drawn = (factors: MeanField, key: Key) => plus(factors.mean, drawDeviation(factors, key));
  const hooksOf = (shared: Weights, factors: Weights, key: Key): Hooks => ({
    tap(layer, input, run) {
      if (!(layer.name in factors)) return run(input);
      const visited = T.randomInt(key, members, [input.shape[0]]);
      const [u, v] = [factors[layer.name].weight, factors[layer.name].bias].map((all) =>
        T.reshape(T.gather(all, visited), [
          input.shape[0],
          ...input.shape.slice(2).map(() => 1),
          -1,
        ]),
      );
      const { weight, bias } = shared[layer.name];
      return T.add(
        T.mul(layer.apply({ weight, bias: T.zerosLike(bias) }, T.mul(input, u)), v),
        bias,
      );
    },
  });
  return {
    init(key) {
      const ones = (width: number) => T.ones([members, width], architecture.dtype);
      const means = Object.fromEntries(
        layers.map((layer) => [
          layer.name,
          { weight: ones(layer.weightShape.at(-2) as number), bias: ones(biasShape(layer)[0]) },
        ]),
      );
      return {
        shared: architecture.init(key),
        factors: isotropic(means, Math.log1p(Math.exp(-3)) ** 2),
      };
    },
    outputs({ shared, factors }, batch, further, key) {
      const [factorKey, visitKey] = T.splitKey(key);
      return T.expandDims(
        passes(
          architecture,
          shared,
          batch,
          further,
          hooksOf(shared, drawn(factors, factorKey), visitKey),
        ),
        0,
      );
    },
    representation({ shared, factors }, samples, key) {
      const member = (k: Key, index: Tensor): Weights => {
        const own = T.treeMap((all) => T.gather(all, index), drawn(factors, k));
        const scaled = layers.map(({ name }) => [
          name,
          {
            ...shared[name],
            weight: T.mul(
              shared[name].weight,
              T.mul(T.expandDims(own[name].weight, 1), own[name].bias),
            ),
          },
        ]);
        return { ...shared, ...Object.fromEntries(scaled) };
      };
      const indices = Array.from(
        { length: members * Math.ceil(samples / members) },
        (_, i) => i % members,
      );
      return membersOf(
        setup,
        T.vmap(member)(T.splitKeys(key, indices.length), T.tensor(indices, { dtype: "int32" })),
      );
    },
  };
}
