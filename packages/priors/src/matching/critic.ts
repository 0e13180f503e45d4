// The Wasserstein-1 distance between two sets of functions, by its dual with a gradient penalty (Gulrajani et al., 2017).
import { adagrad, mlp, type Weights } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";

export interface Critic {
  init(key: Key): Weights;
  /** mean φ(a) − mean φ(b), for two sets of count × m × latents. One φ serves all the latents. */
  gap(weights: Weights, a: Tensor, b: Tensor): Tensor;
  /** Widens that gap by at most this many steps of Adagrad. */
  train(weights: Weights, a: Tensor, b: Tensor, steps: number, key: Key): Weights;
}

const PENALTY = 10;

/** Training stops once its gradient is this short, which is checked after each block of steps. */
const TOLERANCE = 0.1;
const BLOCK = 10;

export function createCritic(points: number, hidden: readonly number[]): Critic {
  const network = mlp({ hidden, activation: "softplus" }).build([points], 1);
  const optimizer = adagrad();
  const toRows = (f: Tensor) => T.reshape(T.moveAxis(T.cast(f, "float32"), 2, 1), [-1, points]);
  const gap = (weights: Weights, a: Tensor, b: Tensor) =>
    T.sub(T.mean(network.apply(weights, toRows(a))), T.mean(network.apply(weights, toRows(b))));

  const loss = (weights: Weights, a: Tensor, b: Tensor, key: Key) => {
    const [from, to] = [a, b].map(toRows);
    const interpolated = T.add(
      from,
      T.mul(T.randomUniform(key, [from.shape[0], 1], "float32"), T.sub(to, from)),
    );
    const slopes = T.grad((rows: Tensor) => T.sum(network.apply(weights, rows)))(interpolated);
    const excess = T.sub(T.sqrt(T.add(T.sum(T.square(slopes), 1), 1e-12)), 1);
    return T.sub(T.mul(T.mean(T.square(excess)), PENALTY), gap(weights, a, b));
  };
  const initializeState = T.jit((weights: Weights) => ({
    ...optimizer.init(weights),
    squaredNorm: T.scalar(0),
  }));
  type State = ReturnType<typeof initializeState>;
  const runBlock = T.jit((start: State, a: Tensor, b: Tensor, steps: number, key: Key) =>
    T.loop(
      steps,
      (state: State) => {
        const gradients = T.grad(loss)(
          state.params,
          a,
          b,
          T.foldIn(key, T.cast(state.step, "int32")),
        );
        return {
          ...optimizer.update(state, gradients),
          squaredNorm: T.treeSum(T.treeMap((g) => T.square(g), gradients)),
        };
      },
      start,
    ),
  );

  return {
    init: T.jit(network.init),
    gap,
    train(weights, a, b, steps, key) {
      let state = initializeState(weights);
      for (let done = 0; done < steps; done += BLOCK) {
        state = runBlock(state, a, b, Math.min(BLOCK, steps - done), key);
        if (state.squaredNorm.item() < TOLERANCE ** 2) break;
      }
      return state.params;
    },
  };
}
