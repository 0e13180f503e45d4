// Series for the distribution functions of Student's t and the Poisson distribution, numbered as in
// Abramowitz and Stegun (1964). Their length depends on the argument, so they run on the host.
import { add, type Tensor, tensor, zerosLike } from "@fsvi/tensor-core";

/** Applies `f` to two tensors element by element, after broadcasting them. */
export function mapOnHost(a: Tensor, b: Tensor, f: (a: number, b: number) => number): Tensor {
  const first = add(a, zerosLike(b));
  const second = add(b, zerosLike(a)).data();
  return tensor(
    first.data().map((value, i) => f(value, second[i])),
    { shape: first.shape },
  );
}

/** I_x(a, b) divided by xᵃ (1 − x)ᵇ / (a B(a, b)): the continued fraction 26.5.8, by Lentz's method. */
export function betaFraction(a: number, b: number, x: number): number {
  let c = 1;
  let d = 0;
  let value = 1;
  let change = 0;
  for (let k = 1; Math.abs(change - 1) > 1e-15 && k < 1e4; k++) {
    const m = k >> 1;
    const term = (x * (k % 2 ? -(a + m) * (a + b + m) : m * (b - m))) / ((a + k - 1) * (a + k));
    d = 1 / (1 + term * d);
    c = 1 + term / c;
    change = c * d;
    value *= change;
  }
  return 1 / value;
}

/** The shorter Poisson tail over P(k): P(≤ k) / P(k) when k < rate, and otherwise P(> k) / P(k). */
export function poissonTailRatio(k: number, rate: number): number {
  const isLowerTail = k < rate;
  let total = isLowerTail ? 1 : 0;
  let term = 1;
  for (let j = 1; term > 1e-17 * total; j++) {
    term *= isLowerTail ? (k - j + 1) / rate : rate / (k + j);
    total += term;
  }
  return total;
}
