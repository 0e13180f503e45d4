import { traceAndRun } from "../graph/execute";
import { withDerivative } from "../transforms/custom-adjoint";
import type { Tensor } from "../tensor/tensor";
import {
  abs,
  add,
  div,
  exp,
  less,
  log,
  log1p,
  maximum,
  mul,
  neg,
  stopGradient,
  sub,
  where,
} from "./elementwise";
import { max, sum } from "./reductions";
import { squeeze } from "./shaping";

/** max(x, 0), with derivative 0 at 0. */
export function relu(x: Tensor): Tensor {
  return maximum(x, 0);
}

/** 1 / (1 + e⁻ˣ). */
export function sigmoid(x: Tensor): Tensor {
  return withDerivative(
    x,
    (t) => div(1, add(1, exp(neg(t)))),
    (t, y) => mul(y, sigmoid(neg(t))),
  );
}

/** log(1 + eˣ), without overflow. */
export function softplus(x: Tensor): Tensor {
  return withDerivative(x, (t) => add(relu(t), log1p(exp(neg(abs(t))))), sigmoid);
}

/** Splits log Σ eˣ into a constant and a remainder that cannot overflow. */
function splitLogSumExp(x: Tensor, axis: number): [Tensor, Tensor] {
  const largest = max(stopGradient(x), axis, { keepDims: true });
  const shift = where(less(abs(largest), Infinity), largest, 0);
  return [shift, log(sum(exp(sub(x, shift)), axis, { keepDims: true }))];
}

/** log Σ eˣ along an axis, without overflow. */
export function logSumExp(x: Tensor, axis = -1): Tensor {
  return traceAndRun(() => squeeze(add(...splitLogSumExp(x, axis)), axis));
}

/** x − log Σ eˣ along an axis. */
export function logSoftmax(x: Tensor, axis = -1): Tensor {
  return traceAndRun(() => {
    const [shift, remainder] = splitLogSumExp(x, axis);
    return sub(sub(x, shift), remainder);
  });
}

/** eˣ / Σ eˣ along an axis. */
export function softmax(x: Tensor, axis = -1): Tensor {
  return traceAndRun(() => exp(logSoftmax(x, axis)));
}
