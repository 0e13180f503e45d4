import { mlp } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import { centralDifference, expectClose } from "#testing";

export const key = T.randomKey(3);
export const column = (values) => T.reshape(T.tensor(values), [-1, 1]);

/** f = w x + b. */
export const line = mlp({ hidden: [], dtype: "float64" }).build([1], 1);
const lineWeights = ([w, b]) => ({ dense0: { weight: T.tensor([[w]]), bias: T.tensor([b]) } });
export const lineGaussian = (means, variances) => ({
  mean: lineWeights(means),
  logVariance: lineWeights(variances.map(Math.log)),
});
export const lineQ = lineGaussian([0.5, -1], [0.25, 0.04]);

export const net = mlp({ hidden: [4, 3], activation: "tanh", dtype: "float64" }).build([2], 2);
export const points = (count, seed = 0) => T.randomNormal(T.randomKey(seed), [count, 2]);

export function randomGaussian(seed, logVariance = -2) {
  const [mean, spread] = T.splitKey(T.randomKey(seed)).map((k) => net.init(k));
  return { mean, logVariance: T.treeMap((leaf) => T.add(leaf, logVariance), spread) };
}

/** Checks the gradient of `f` at `q` against central differences in every mean and log variance. */
export function expectGradient(f, q) {
  const compiled = T.jit(f);
  const gradients = T.treeLeaves(T.grad(f)(q));
  T.treeLeaves(q).forEach((leaf, k) => {
    const slopes = Array.from({ length: leaf.size }, (_, i) => {
      const unit = T.reshape(T.oneHot(i, leaf.size), leaf.shape);
      return centralDifference((t) =>
        compiled(T.treeMap((x) => (x === leaf ? T.add(x, T.mul(unit, t)) : x), q)),
      );
    });
    expectClose(gradients[k], slopes, 1e-5, 0.01);
  });
}
