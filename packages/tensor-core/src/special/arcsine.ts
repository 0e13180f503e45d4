import { add, div, mul, type Operand, sqrt, square, sub } from "../ops/elementwise";
import type { Tensor } from "../tensor/tensor";
import { defineSpecialFunction, polynomial } from "./series";

/** The Taylor coefficients of arctan(u) / u in u². The series is exact to rounding for |u| ≤ tan(π/16). */
const SERIES = Array.from({ length: 12 }, (_, k) => (-1) ** k / (2 * k + 1));

const cosineFromSine = (x: Tensor) => sqrt(mul(sub(1, x), add(1, x)));

/** tan(θ/2) from tan θ. */
const halveAngle = (tangent: Tensor) => div(tangent, add(sqrt(add(square(tangent), 1)), 1));

/** The inverse of the sine, from −π/2 to π/2. It is NaN outside [−1, 1]. */
export const asin: (x: Operand) => Tensor = defineSpecialFunction(
  (x) => {
    const tangentOfEighth = halveAngle(halveAngle(div(x, add(cosineFromSine(x), 1))));
    return mul(mul(tangentOfEighth, polynomial(SERIES, square(tangentOfEighth))), 8);
  },
  (x) => div(1, cosineFromSine(x)),
);
