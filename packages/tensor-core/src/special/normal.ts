// The error function and the standard normal distribution.
import {
  abs,
  add,
  div,
  equal,
  exp,
  expm1,
  floor,
  less,
  log,
  log1p,
  minimum,
  mul,
  neg,
  type Operand,
  sign,
  sqrt,
  square,
  sub,
  where,
} from "../ops/elementwise";
import { range } from "../tensor/shape";
import type { Tensor } from "../tensor/tensor";
import { addAll, defineSpecialFunction, factorial, polynomial } from "./series";

const ROOT_PI = Math.sqrt(Math.PI);
const ROOT_TWO_PI = Math.sqrt(2 * Math.PI);

/** exp(−c x²) for c a power of two. A short head of x squares exactly, which saves up to 3 digits. */
function gaussian(x: Tensor, c: number): Tensor {
  const magnitude = minimum(abs(x), 60);
  const head = mul(floor(mul(magnitude, 1024)), 1 / 1024);
  return mul(
    exp(mul(square(head), -c)),
    exp(mul(mul(sub(magnitude, head), add(magnitude, head)), -c)),
  );
}

/** The Maclaurin series of erf, for |x| < 1. */
function erfNearZero(x: Tensor): Tensor {
  const coefficients = range(19).map(
    (k) => (2 * (-1) ** k) / (ROOT_PI * factorial(k) * (2 * k + 1)),
  );
  return mul(x, polynomial(coefficients, square(x)));
}

/** e^(x²) erfc(x) for x ≥ 0. From ½ up it is the trapezoid rule of Chiarella and Reichel (1968). */
function scaledErfc(x: Tensor): Tensor {
  const h = 0.5;
  const x2 = square(x);
  const nodes = range(13).map((k) => ((13 - k) * h) ** 2);
  const terms = nodes.map((t2) => div(Math.exp(-t2), add(x, div(t2, x))));
  const trapezoid = mul(add(addAll(terms), div(0.5, x)), (2 * h) / Math.PI);
  const pole = where(
    less(x, Math.PI / h),
    div(mul(exp(x2), 2), expm1(mul(x, (2 * Math.PI) / h))),
    0,
  );
  return where(less(x, 0.5), mul(exp(x2), sub(1, erfNearZero(x))), sub(trapezoid, pole));
}

/** erfc(|x|). */
const erfcOfAbs = (x: Tensor) => mul(gaussian(x, 1), scaledErfc(abs(x)));

const erfValue = (x: Tensor) =>
  where(less(abs(x), 1), erfNearZero(x), mul(sign(x), sub(1, erfcOfAbs(x))));

const erfDerivative = (x: Tensor) => mul(exp(neg(square(x))), 2 / ROOT_PI);

const density = (x: Tensor) => div(exp(mul(square(x), -0.5)), ROOT_TWO_PI);

/** Φ(−|x|) e^(x²/2). */
const scaledTail = (x: Tensor) => mul(scaledErfc(mul(abs(x), Math.SQRT1_2)), 0.5);

/** Φ(−|x|). */
const tail = (x: Tensor) => mul(gaussian(x, 0.5), scaledTail(x));

const logTail = (x: Tensor) => sub(log(scaledTail(x)), mul(square(x), 0.5));

/** The error function. */
export const erf: (x: Operand) => Tensor = defineSpecialFunction(erfValue, erfDerivative);

/** 1 − erf(x), accurate where it is small. */
export const erfc: (x: Operand) => Tensor = defineSpecialFunction(
  (x) => where(less(x, 0), sub(2, erfcOfAbs(x)), erfcOfAbs(x)),
  (x) => neg(erfDerivative(x)),
);

/** Φ(x), the standard normal distribution function. */
export const normalCdf: (x: Operand) => Tensor = defineSpecialFunction(
  (x) => where(less(x, 0), tail(x), sub(1, tail(x))),
  density,
);

/** φ(x) / Φ(x). */
const inverseMillsRatio = defineSpecialFunction(
  (x) =>
    div(
      where(less(x, 0), div(1, scaledTail(x)), div(gaussian(x, 0.5), sub(1, tail(x)))),
      ROOT_TWO_PI,
    ),
  (x, y) => neg(mul(y, add(x, y))),
);

/** log Φ(x), accurate in both tails. */
export const logNormalCdf: (x: Operand) => Tensor = defineSpecialFunction(
  (x) => where(less(x, 0), logTail(x), log1p(neg(tail(x)))),
  inverseMillsRatio,
);

/** Starts from Abramowitz and Stegun (1964), 26.2.23, and takes Newton steps in the lower half. */
function quantileValue(p: Tensor): Tensor {
  const q = minimum(p, sub(1, p));
  const t = sqrt(mul(log(q), -2));
  const numerator = polynomial([2.515517, 0.802853, 0.010328], t);
  const denominator = polynomial([1, 1.432788, 0.189269, 0.001308], t);
  let x = sub(div(numerator, denominator), t);
  for (let step = 0; step < 3; step++) {
    const centralStep = div(
      sub(mul(erfNearZero(mul(x, Math.SQRT1_2)), 0.5), sub(q, 0.5)),
      density(x),
    );
    const tailStep = mul(sub(logTail(x), log(q)), mul(scaledTail(x), ROOT_TWO_PI));
    x = sub(x, where(less(q, 0.15), tailStep, centralStep));
  }
  return mul(sign(sub(p, 0.5)), where(equal(q, 0), Infinity, abs(x)));
}

/** The x with Φ(x) = p: infinite at 0 and 1, and NaN outside them. */
export const normalQuantile: (p: Operand) => Tensor = defineSpecialFunction(quantileValue, (_, x) =>
  div(1, density(x)),
);
