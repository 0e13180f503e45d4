// What the low-rank and gp structures share. When G = UᵀU for a U with few rows r, all work goes through
// the r × r matrix B = I + gain · U D⁻¹ Uᵀ. The likelihood's own curvature is never inverted, since that
// of a softmax is singular.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { sumTensors } from "../common/tensors";
import { collapsePositions, type OuterProduct, propagateVariances } from "../jacobian/factors";
import type { WeightView } from "../jacobian/view";
import { factorCapacitance, woodburyQuadraticForm } from "../linalg/woodbury";
import type { Structure } from "./structure";

interface ThinCurvature<Root> {
  /** U, in any form. */
  readonly root: Root;
  /** U Uᵀ within each group of weights, as groups × r × r. */
  readonly grams: Tensor;
  /** A factor on the prior precision. */
  readonly precisionScale: Tensor;
}

interface ThinCovariance {
  /** One for each group. */
  readonly priorVariances: Tensor;
  readonly rootGain: Tensor;
  /** The Cholesky factor of B. */
  readonly factor: Tensor;
  readonly logDetRatio: Tensor;
}

interface RootProducts<Root> {
  /** J Uᵀ within one block, as n × outputs × r. */
  crossKernel(root: Root, jacobian: OuterProduct, block: number): Tensor;
  /** U v. */
  multiply(root: Root, vector: Tensor): Tensor;
}

/** The posterior variance is a difference. This share of the prior's keeps rounding from making it negative. */
const ROUNDING = 1e-12;

/** The half of a structure that works with the posterior, given two products with U. */
export function thinPosterior<Root>(
  view: WeightView,
  { crossKernel, multiply }: RootProducts<Root>,
): Pick<
  Structure<ThinCurvature<Root>, ThinCovariance>,
  "invert" | "logDetRatio" | "outputCovariance" | "noiseSize" | "applyRoot"
> {
  return {
    invert({ grams, precisionScale }, { logPrecision, logGain }) {
      const priorVariances = T.div(T.exp(T.neg(logPrecision)), precisionScale);
      const groupScales = T.reshape(T.mul(priorVariances, T.exp(logGain)), [-1, 1, 1]);
      const gram = T.sum(T.mul(grams, groupScales), 0);
      return { priorVariances, rootGain: T.exp(T.mul(logGain, 0.5)), ...factorCapacitance(gram) };
    },
    logDetRatio: (covariance) => covariance.logDetRatio,
    outputCovariance({ root }, { priorVariances, rootGain, factor }, factors) {
      const jacobian = factors.map(collapsePositions);
      const variances = view.expandToBlocks(priorVariances);
      const prior = sumTensors(jacobian.map((block, i) => propagateVariances(block, variances[i])));
      const projection = sumTensors(
        jacobian.map((block, i) =>
          T.mul(crossKernel(root, block, i), T.mul(variances[i], rootGain)),
        ),
      );
      const guardedPrior = T.addDiagonal(prior, T.mul(T.diagonal(prior), ROUNDING));
      return woodburyQuadraticForm(factor, guardedPrior, projection);
    },
    noiseSize: ({ grams }) => view.size + grams.shape[1],
    // Matheron's rule: draw w from the prior, and subtract its posterior mean given noisy observations of U w.
    applyRoot({ root }, { priorVariances, rootGain, factor }, z) {
      const variances = view.expandToWeights(priorVariances);
      const priorDraw = T.mul(T.sqrt(variances), T.slice(z, 0, view.size));
      const observe = (weights: Tensor) => T.mul(multiply(root, weights), rootGain);
      const [signal, observeTransposed] = T.vjp(observe, priorDraw);
      const observations = T.add(signal, T.slice(z, view.size, z.size));
      const lift = (coefficients: Tensor) => T.mul(variances, observeTransposed(coefficients));
      return T.woodburySolve(factor, priorDraw, observations, lift);
    },
  };
}
