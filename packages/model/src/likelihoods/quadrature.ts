// Integrals over Gaussians.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

/** The orthonormal Hermite polynomials at x: the one of this degree, and the sum of the squares of those before it. */
function hermite(degree: number, x: number): { value: number; squares: number } {
  let before = 0;
  let value = 1;
  let squares = 0;
  for (let k = 0; k < degree; k++) {
    squares += value ** 2;
    [before, value] = [value, (x * value - Math.sqrt(k) * before) / Math.sqrt(k + 1)];
  }
  return { value, squares };
}

function rootsOf(degree: number): number[] {
  const signAt = (x: number) => Math.sign(hermite(degree, x).value);
  const roots = [] as number[];
  const reach = 2 * Math.sqrt(degree);
  for (let step = 1 / reach, start = -reach; start < reach; start += step) {
    let low = start;
    let high = start + step;
    if (signAt(low) === signAt(high)) continue;
    for (let i = 0; i < 60; i++)
      [low, high] =
        signAt((low + high) / 2) === signAt(low)
          ? [(low + high) / 2, high]
          : [low, (low + high) / 2];
    roots.push(low);
  }
  return roots;
}

/** Gauss-Hermite points for each entry of N(mean, variance), along a new first axis, and weights that broadcast with a tensor of any `rank`. */
export function normalNodes(
  mean: Tensor,
  variance: Tensor,
  count = 20,
): { points: Tensor; weights(rank: number): Tensor } {
  const roots = rootsOf(count);
  const column = (values: number[], rank: number) =>
    T.tensor(values, { dtype: mean.dtype, shape: [count, ...new Array<number>(rank - 1).fill(1)] });
  return {
    points: T.add(mean, T.mul(T.sqrt(variance), column(roots, mean.rank + 1))),
    weights: (rank) =>
      column(
        roots.map((x) => 1 / hermite(count, x).squares),
        rank,
      ),
  };
}

/** E g(f) for f ~ N(mean, variance), where `g` keeps a first axis over the points. */
export function overNormal(
  g: (f: Tensor) => Tensor,
  mean: Tensor,
  variance: Tensor,
  count?: number,
): Tensor {
  const { points, weights } = normalNodes(mean, variance, count);
  const values = g(points);
  return T.sum(T.mul(values, weights(values.rank)), 0);
}

/** count × columns standard normal numbers. Each column has one from each equal share of the distribution, and its exact variance. */
export function stratifiedNormals(count: number, columns: number): Tensor {
  const uniform = T.randomUniform(T.randomKey(0), [count, columns]);
  const ranks = T.sum(T.less(T.expandDims(uniform, 1), uniform), 0);
  const quantiles = T.normalQuantile(T.div(T.add(ranks, 0.5), count));
  return count > 1 ? T.div(quantiles, T.sqrt(T.mean(T.square(quantiles), 0))) : quantiles;
}
