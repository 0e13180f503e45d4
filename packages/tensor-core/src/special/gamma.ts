// The logarithm of the gamma function and its derivatives. Formulas are cited by their number in
// Abramowitz and Stegun (1964).
import {
  abs,
  add,
  cos,
  div,
  equal,
  floor,
  less,
  lessEqual,
  log,
  log1p,
  mul,
  neg,
  type Operand,
  sin,
  square,
  sub,
  where,
} from "../ops/elementwise";
import { range } from "../tensor/shape";
import type { Tensor } from "../tensor/tensor";
import { addAll, defineSpecialFunction, factorial, polynomial } from "./series";

/** B₂, B₄, …, B₁₆. */
const BERNOULLI = [1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510];

/** From here up the asymptotic series reach full precision; recurrences cover smaller arguments. */
const ASYMPTOTIC_START = 12;

const EULER = 0.5772156649015329;

/** The positive root of the digamma function, as the sum of two numbers. */
const ROOT = 1.4616321449683622;
const ROOT_REMAINDER = 9.549995429965697e-17;

const power = (x: Tensor, n: number): Tensor => (n === 1 ? x : mul(x, power(x, n - 1)));

/** The Euler–Maclaurin coefficients of ζ(s, y), in powers of 1/y². */
const zetaCoefficients = (s: number) =>
  BERNOULLI.map((b, k) => (b * factorial(s + 2 * k)) / (factorial(s - 1) * factorial(2 * k + 2)));

/** ζ(s) − 1. */
function zetaMinusOne(s: number): number {
  const cutoff = 2 * ASYMPTOTIC_START;
  const corrections = zetaCoefficients(s).map((c, k) => c * cutoff ** -(s + 2 * k + 1));
  const direct = range(cutoff - 2).map((k) => (cutoff - 1 - k) ** -s);
  const terms = [...corrections, cutoff ** -s / 2, cutoff ** (1 - s) / (s - 1), ...direct];
  return terms.reduce((a, b) => a + b);
}

/** log Γ(2 + z) for |z| ≤ ½ (6.1.33), which keeps its relative accuracy at the roots 1 and 2. */
function lgammaNearTwo(z: Tensor): Tensor {
  const higher = range(27).map((k) => ((-1) ** k * zetaMinusOne(k + 2)) / (k + 2));
  return mul(z, polynomial([1 - EULER, ...higher], z));
}

/** log Γ(x) for x > 0: by recurrence from the series at 2, or for large x by Stirling's series. */
function lgammaOfPositive(x: Tensor): Tensor {
  const nearest = floor(add(x, 0.5));
  const falling = range(ASYMPTOTIC_START - 2).map((k) =>
    where(less(k + 2, nearest), sub(x, k + 1), 1),
  );
  const below = where(equal(nearest, 0), add(log(x), log1p(x)), log(x));
  const recurrence = where(less(nearest, 2), neg(below), log(falling.reduce((a, b) => mul(a, b))));
  const near = add(lgammaNearTwo(sub(x, nearest)), recurrence);

  const series = polynomial(
    BERNOULLI.map((b, k) => b / ((2 * k + 2) * (2 * k + 1))),
    div(1, square(x)),
  );
  const stirling = add(
    mul(sub(x, 0.5), sub(log(x), 1)),
    add(div(series, x), (Math.log(2 * Math.PI) - 1) / 2),
  );
  return where(less(x, ASYMPTOTIC_START), near, stirling);
}

/** ψ(x) − ψ(root), with the common factor x − root taken out so that nothing cancels near it. */
function digammaOfPositive(x: Tensor): Tensor {
  const gap = sub(sub(x, ROOT), ROOT_REMAINDER);
  const y = add(x, ASYMPTOTIC_START);
  const y0 = ROOT + ASYMPTOTIC_START;
  const terms = range(ASYMPTOTIC_START).map((k) =>
    div(1 / (ASYMPTOTIC_START - 1 - k + ROOT), add(x, ASYMPTOTIC_START - 1 - k)),
  );
  const coefficients = [0, ...BERNOULLI.map((b, k) => b / (2 * k + 2))];
  const atRoot = coefficients.reduceRight((sum, c) => sum / y0 ** 2 + c);
  const asymptotic = add(
    log1p(div(gap, y0)),
    sub(atRoot, polynomial(coefficients, div(1, square(y)))),
  );
  const value = add(mul(gap, addAll([div(0.5 / y0, y), ...terms])), asymptotic);
  return where(equal(x, Infinity), x, value);
}

/** ψ⁽ⁿ⁾(x) = (−1)ⁿ⁺¹ n! ζ(n + 1, x), for n ≥ 1 (6.4.10). */
function polygammaOfPositive(n: number, x: Tensor): Tensor {
  const r = div(1, add(x, ASYMPTOTIC_START));
  const series = mul(square(r), polynomial(zetaCoefficients(n + 1), square(r)));
  const remainder = mul(power(r, n), add(add(series, mul(r, 0.5)), 1 / n));
  const terms = range(ASYMPTOTIC_START).map((k) =>
    power(div(1, add(x, ASYMPTOTIC_START - 1 - k)), n + 1),
  );
  return mul(addAll([remainder, ...terms]), (-1) ** (n + 1) * factorial(n));
}

/** π times the distance from x to the nearest whole number, with its sign. */
const reducedAngle = (x: Tensor) => mul(sub(x, floor(add(x, 0.5))), Math.PI);

/** The n-th derivative of π cot(πx), a polynomial in the cotangent. */
function cotangentDerivative(n: number, x: Tensor): Tensor {
  let c = [0, Math.PI];
  for (let order = 0; order < n; order++) {
    const slope = c.slice(1).map((value, k) => value * (k + 1));
    c = range(c.length + 1).map((k) => -Math.PI * ((slope[k] ?? 0) + (slope[k - 2] ?? 0)));
  }
  return polynomial(c, div(cos(reducedAngle(x)), sin(reducedAngle(x))));
}

/** Extends a function of positive numbers by a formula that reflects x to 1 − x. */
function extendByReflection(
  x: Tensor,
  f: (x: Tensor) => Tensor,
  reflect: (value: Tensor) => Tensor,
): Tensor {
  const isReflected = lessEqual(x, 0);
  const value = f(where(isReflected, sub(1, x), x));
  return where(isReflected, reflect(value), value);
}

/** ψ⁽ⁿ⁾ on the whole real line, by the reflection formula (6.4.7). */
function polygamma(n: number): (x: Operand) => Tensor {
  const evaluatePositive = (x: Tensor) =>
    n === 0 ? digammaOfPositive(x) : polygammaOfPositive(n, x);
  return defineSpecialFunction(
    (x) =>
      extendByReflection(x, evaluatePositive, (value) =>
        sub(mul(value, (-1) ** n), cotangentDerivative(n, x)),
      ),
    (x) => polygamma(n + 1)(x),
  );
}

/** ψ(x), the derivative of {@link lgamma}. */
export const digamma: (x: Operand) => Tensor = polygamma(0);

/** ψ′(x), the derivative of {@link digamma}. */
export const trigamma: (x: Operand) => Tensor = polygamma(1);

/** log |Γ(x)|. */
export const lgamma: (x: Operand) => Tensor = defineSpecialFunction(
  (x) =>
    extendByReflection(x, lgammaOfPositive, (value) =>
      sub(log(div(Math.PI, abs(sin(reducedAngle(x))))), value),
    ),
  digamma,
);
