import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";

/** Each is accepted with a probability above 0.95, so all fail less often than once in 10¹⁵ draws. */
const ATTEMPTS = 12;

/** Draws of Gamma(a, 1) for a vector of shapes (Marsaglia and Tsang, 2000). A shape is raised by 1, and its draw scaled back. */
export function drawGamma(shapes: Tensor, key: Key): Tensor {
  const [normalKey, testKey, scaleKey] = T.splitKey(key, 3);
  const a = T.stopGradient(shapes);
  const d = T.add(a, 2 / 3);
  const size = [ATTEMPTS, a.size];
  const normal = T.randomNormal(normalKey, size);
  const v = T.maximum(T.pow(T.add(T.div(normal, T.sqrt(T.mul(d, 9))), 1), 3), 1e-300);
  const bound = T.add(T.mul(T.square(normal), 0.5), T.mul(d, T.add(T.sub(1, v), T.log(v))));
  const firstAccepted = T.argmax(T.less(T.log(T.randomUniform(testKey, size)), bound), 0);
  const raisedDraw = T.mul(d, T.sum(T.mul(v, T.transpose(T.oneHot(firstAccepted, ATTEMPTS))), 0));
  return T.mul(raisedDraw, T.pow(T.randomUniform(scaleKey, a.shape), T.div(1, a)));
}

/** Enough for shapes up to about 100. */
const TERMS = 200;

/** dx/da at a fixed value of the distribution function P, which is −(∂P/∂a) / p(x), from the series of P. */
function differentiateInShape(a: Tensor, x: Tensor): Tensor {
  const k = T.expandDims(T.linspace(1, TERMS, TERMS), 1);
  const ratios = T.exp(T.add(T.mul(k, T.log(x)), T.sub(T.lgamma(a), T.lgamma(T.add(a, k)))));
  return T.sum(T.mul(ratios, T.sub(T.digamma(T.add(a, k)), T.log(x))), 0);
}

/** As {@link drawGamma}, with implicit derivatives in the shapes (Figurnov, Mohamed and Mnih, 2018). */
export function drawDifferentiableGamma(shapes: Tensor, key: Key): Tensor {
  // A small shape can give a draw so near 0 that its reciprocal, a variance, would overflow a network.
  const a = T.stopGradient(shapes);
  const x = T.maximum(drawGamma(shapes, key), 1e-6);
  return T.add(x, T.mul(differentiateInShape(a, x), T.sub(shapes, a)));
}
