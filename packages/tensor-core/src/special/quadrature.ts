// Integrals over normal distributions.
import { ShapeError } from "../errors";
import { add, div, less, mul, sqrt, square } from "../ops/elementwise";
import { mean as average, sum } from "../ops/reductions";
import { expandDims, reshape } from "../ops/shaping";
import { randomKey, randomUniform } from "../random";
import { tensor } from "../tensor/create";
import type { Tensor } from "../tensor/tensor";
import { normalQuantile } from "./normal";

/** Past this degree the polynomials overflow at their outer roots. */
const MAX_NODES = 300;

const BISECTIONS = 60;

/** The orthonormal Hermite polynomial of this degree at x, and the sum of the squares of those before it. */
function evaluateHermite(degree: number, x: number): { value: number; squares: number } {
  let previous = 0;
  let value = 1;
  let squares = 0;
  for (let k = 0; k < degree; k++) {
    squares += value ** 2;
    const next = (x * value - Math.sqrt(k) * previous) / Math.sqrt(k + 1);
    previous = value;
    value = next;
  }
  return { value, squares };
}

/** Scans for changes of sign in steps shorter than the gaps between roots, and bisects each. */
function findHermiteRoots(degree: number): number[] {
  const sign = (x: number) => Math.sign(evaluateHermite(degree, x).value);
  const bound = 2 * Math.sqrt(degree);
  const step = 1 / bound;
  const roots: number[] = [];
  for (let start = -bound; start < bound; start += step) {
    let low = start;
    let high = start + step;
    // A root on the grid belongs to the step that it ends.
    if (sign(low) === sign(high) || sign(low) === 0) continue;
    for (let i = 0; i < BISECTIONS; i++) {
      const middle = (low + high) / 2;
      if (sign(middle) === sign(low)) low = middle;
      else high = middle;
    }
    roots.push(low);
  }
  return roots;
}

/**
 * The Gauss-Hermite rule for each entry of N(mean, variance). It is exact for polynomials of degree
 * below 2 × count. The points have a new first axis, and the weights, which sum to 1, broadcast with them.
 *
 * @param count - How many points, up to 300. Defaults to 20.
 */
export function gaussHermiteNodes(
  mean: Tensor,
  variance: Tensor,
  count = 20,
): { points: Tensor; weights: Tensor } {
  if (!Number.isInteger(count) || count < 1 || count > MAX_NODES)
    throw new ShapeError(`A Gauss-Hermite rule has 1 to ${MAX_NODES} points, not ${count}.`);
  const roots = findHermiteRoots(count);
  const weights = roots.map((x) => 1 / evaluateHermite(count, x).squares);
  const rank = Math.max(mean.rank, variance.rank);
  const column = { dtype: mean.dtype, shape: [count, ...new Array<number>(rank).fill(1)] };
  return {
    points: add(mean, mul(sqrt(variance), tensor(roots, column))),
    weights: tensor(weights, column),
  };
}

/** E g(f) for f ~ N(mean, variance), by {@link gaussHermiteNodes}. `g` must keep the first axis, over the points. */
export function gaussHermite(
  g: (f: Tensor) => Tensor,
  mean: Tensor,
  variance: Tensor,
  count?: number,
): Tensor {
  const { points, weights } = gaussHermiteNodes(mean, variance, count);
  const values = g(points);
  const shape = values.shape.map((extent, axis) => (axis === 0 ? extent : 1));
  return sum(mul(values, reshape(weights, shape)), 0);
}

/**
 * A fixed Latin hypercube of standard normal numbers, as count × columns. Each column has one from each
 * of `count` strata of equal probability, and is scaled to a variance of exactly 1.
 */
export function stratifiedNormals(count: number, columns: number): Tensor {
  const uniform = randomUniform(randomKey(0), [count, columns]);
  const ranks = sum(less(expandDims(uniform, 1), uniform), 0);
  const quantiles = normalQuantile(div(add(ranks, 0.5), count));
  return count > 1 ? div(quantiles, sqrt(average(square(quantiles), 0))) : quantiles;
}
