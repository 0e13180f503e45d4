// A Gaussian over the weights of a linearised network, and the Gaussian process that it induces.
import type { WeightGaussian, Weights } from "@fsvi/model";
import { mapChunks } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { requireEntries } from "../common/limits";
import type { Design } from "../curvature/design";
import type { CurvatureSums, Hyperparameters } from "../curvature/structure";
import { collapsePositions, type OuterProduct } from "../jacobian/factors";
import type { Moments } from "./links";

export interface ApproximationParts {
  readonly design: Design;
  /** The weights about which the network is linearised. */
  readonly weights: Weights;
  /** The step from those weights to the posterior mean, once refinement or an update has moved it. */
  readonly shift?: Tensor;
  readonly sums: CurvatureSums;
  /** How many rows the sums cover. */
  readonly rows: number;
  readonly hyperparameters: Hyperparameters;
}

/** The linearised network at some rows. */
interface LinearOutputs {
  /** The posterior mean, as n × outputs. */
  readonly mean: Tensor;
  readonly jacobian: OuterProduct[];
}

export function decomposeCurvature({
  design,
  sums,
  weights,
}: Pick<ApproximationParts, "design" | "sums" | "weights">): unknown {
  return T.jit(design.structure.decompose)(sums, weights);
}

/** Swaps the axes for rows and directions in each factor g. */
const swapLeadingAxes = (jacobian: readonly OuterProduct[]): OuterProduct[] =>
  jacobian.map(({ a, g }) => ({ a, g: T.moveAxis(g, 1, 0) }));

/** The posterior N(weights + shift, Σ). */
export class Approximation {
  /** Σ, in the form that its structure holds it. */
  private readonly covariance: unknown;

  /** @param curvature - The decomposed sums. Pass them to try other hyperparameters without decomposing again. */
  constructor(
    readonly parts: ApproximationParts,
    private readonly curvature = decomposeCurvature(parts),
  ) {
    this.covariance = T.jit(parts.design.structure.invert)(curvature, parts.hyperparameters);
  }

  /** About how many entries it takes to predict one row. */
  get rowCost(): number {
    const { view, structure } = this.parts.design;
    return view.rowCost + structure.rowCost.predicting;
  }

  /** How many standard normal numbers a draw of the weights takes. */
  get noiseSize(): number {
    return this.parts.design.structure.noiseSize(this.curvature);
  }

  /** The log determinant of the posterior precision, less that of the prior precision. */
  get logDetRatio(): number {
    return this.parts.design.structure.logDetRatio(this.covariance).item();
  }

  /** A z for A Aᵀ = Σ, which turns standard normal numbers into a zero-mean draw of the weights. */
  readonly applyRoot = (z: Tensor): Tensor =>
    this.parts.design.structure.applyRoot(this.curvature, this.covariance, z);

  /** Σ v. */
  applyCovariance(vector: Tensor): Tensor {
    const [, applyRootTransposed] = T.vjp(this.applyRoot, T.zeros([this.noiseSize]));
    return this.applyRoot(applyRootTransposed(vector));
  }

  /** A draw of the weights, less their mean. */
  drawPerturbation(key: Key): Tensor {
    return this.applyRoot(T.randomNormal(key, [this.noiseSize]));
  }

  toWeightGaussian(): WeightGaussian {
    const { design, weights, shift, hyperparameters } = this.parts;
    const { view } = design;
    const origin = view.read(weights);
    const mean = T.add(origin, shift ?? 0);
    return {
      architecture: view.architecture,
      lastLayerOnly: view.options.lastLayerOnly ?? false,
      mean,
      priorPrecision: T.exp(view.expandToWeights(hyperparameters.logPrecision)),
      draw: (key) => T.add(mean, this.drawPerturbation(key)),
      weightsAt: (vector) => view.addStep(weights, T.sub(vector, origin)),
    };
  }

  linearize(x: Tensor): LinearOutputs {
    const { design, weights, shift } = this.parts;
    const { output, factors } = design.view.computeFactors(weights, x);
    const jacobian = factors.map(collapsePositions);
    const mean = shift ? T.add(output, design.view.multiplyVector(jacobian, shift)) : output;
    return { mean, jacobian };
  }

  /** The same for any number of rows, to be kept and used many times. `remedy` ends the error if they do not fit. */
  linearizeInChunks(x: Tensor, remedy: string): LinearOutputs {
    const { rowWidth, rowCost } = this.parts.design.view;
    requireEntries(`The Jacobian's factors at ${x.shape[0]} rows`, x.shape[0] * rowWidth, remedy);
    // Chunks are joined along their first axis, so the rows must come first.
    const linearizeChunk = T.jit((rows: Tensor) => {
      const { mean, jacobian } = this.linearize(rows);
      return { mean, jacobian: swapLeadingAxes(jacobian) };
    });
    const { mean, jacobian } = mapChunks(x, rowCost, linearizeChunk);
    return { mean, jacobian: swapLeadingAxes(jacobian) };
  }

  predictMoments(x: Tensor): Moments {
    const { design, weights } = this.parts;
    const { mean } = this.linearize(x);
    const { factors } = design.view.computeFactors(weights, x);
    const covariance = design.structure.outputCovariance(this.curvature, this.covariance, factors);
    return { mean, covariance };
  }

  /**
   * The function at each of `count` draws of the weights, as count × n × outputs. The draws are
   * antithetic: the second half mirrors the first.
   */
  drawFunctions(x: Tensor, count: number, key: Key, through: "linearized" | "network"): Tensor {
    const { design, weights, shift } = this.parts;
    const { view } = design;
    const { mean, jacobian } = this.linearize(x);
    const evaluate = (perturbation: Tensor) => {
      if (through === "linearized") return T.add(mean, view.multiplyVector(jacobian, perturbation));
      const drawnWeights = view.addStep(weights, T.add(perturbation, shift ?? 0));
      return T.cast(view.architecture.apply(drawnWeights, x), "float64");
    };
    const drawPair = (pairKey: Key) => {
      const perturbation = this.drawPerturbation(pairKey);
      return T.stack([evaluate(perturbation), evaluate(T.neg(perturbation))]);
    };
    const pairs = T.mapSequentially(drawPair, T.splitKeys(key, Math.ceil(count / 2)));
    const draws = T.reshape(T.moveAxis(pairs, 1, 0), [-1, ...pairs.shape.slice(2)]);
    return T.slice(draws, 0, count);
  }

  /** J Σ Jᵀ between two outputs, as n × n. It is computed a few columns at a time. */
  jointCovariance(x: Tensor, output: number, otherOutput: number): Tensor {
    const { view } = this.parts.design;
    const rows = x.shape[0];
    const { jacobian } = this.linearizeInChunks(x, "Ask for fewer rows at a time.");
    const multiplyOutput = (index: number, vector: Tensor) => {
      const outputJacobian = jacobian.map(({ a, g }) => ({ a, g: T.slice(g, index, index + 1) }));
      return T.squeeze(view.multiplyVector(outputJacobian, vector), 1);
    };
    const computeColumn = (unitVector: Tensor) => {
      const [, multiplyTransposed] = T.vjp(
        (vector: Tensor) => multiplyOutput(otherOutput, vector),
        T.zeros([view.size]),
      );
      return multiplyOutput(output, this.applyCovariance(multiplyTransposed(unitVector)));
    };
    const columnCost = this.noiseSize + (rows * view.rowWidth) / view.architecture.outputs;
    return T.transpose(mapChunks(T.eye(rows), columnCost, T.jit(T.vmap(computeColumn))));
  }
}
