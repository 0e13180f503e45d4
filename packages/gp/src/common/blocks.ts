// Latent functions that share a kernel, as a mixture over H draws of its hyperparameters.
import type { KernelParams } from "@fsvi/priors";
import type { StandardKernel } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { factorGram, type Marginals, predictMarginals, sampleFunctionValues } from "./expansion";

/** Each of the H draws has R sets of values at the M points, so the mixture has H R components. */
export interface Block {
  readonly kernel: StandardKernel;
  /** The log hyperparameters that differ between draws, with a first axis of H. */
  readonly params: KernelParams;
  /** Added to the diagonal of the Gram matrix: H × M, or H × 1. */
  readonly ridge: Tensor;
  /** Whitened values, as H × R × M × functions. */
  readonly mean: Tensor;
  /** Roots of their covariances, as functions × M × M. Without them the values are known. */
  readonly root?: Tensor;
}

/** A block with one value for each hyperparameter, so that H = 1. */
export const createFixedBlock = (
  kernel: StandardKernel,
  ridge: Tensor,
  mean: Tensor,
  root?: Tensor,
): Block => ({
  kernel,
  params: {},
  ridge: T.reshape(ridge, [1, -1]),
  mean: T.reshape(mean, [1, -1, ...mean.shape.slice(-2)]),
  root,
});

/** The Cholesky factors are cached up to this many entries in all, and past it recomputed for each chunk of rows. */
const MAX_CACHED_ENTRIES = 5e7;

export interface BlockPredictor {
  /** As components × n × functions. */
  marginals(x: Tensor): Marginals;
  /** Draws one function from each of the listed components, as count × n × functions. */
  sample(x: Tensor, components: Int32Array, key: Key): Tensor;
}

/** Compiles the predictions of a block whose values are at `points`. One program serves all the draws. */
export function compileBlock(block: Block, points: Tensor): BlockPredictor {
  const { kernel, params, ridge, mean, root } = block;
  const [draws, repeats, pointCount] = mean.shape;
  const toIndex = (draw: number) => T.scalar(draw, "int32");

  function selectDraw(index: Tensor) {
    const selected = T.treeMap((values) => T.gather(values, index), { params, ridge, mean });
    return { ...selected, kernel: kernel.withParams(selected.params) };
  }

  const computeFactor = T.jit((index: Tensor) => {
    const selected = selectDraw(index);
    return factorGram(selected.kernel, points, selected.ridge);
  });
  const isCached = draws === 1 || draws * pointCount ** 2 <= MAX_CACHED_ENTRIES;
  const cachedFactors: Tensor[] = [];
  function getFactor(draw: number): Tensor {
    if (!isCached) return computeFactor(toIndex(draw));
    cachedFactors[draw] ??= computeFactor(toIndex(draw));
    return cachedFactors[draw];
  }

  const predictDraw = T.jit((x: Tensor, index: Tensor, factor: Tensor) => {
    const selected = selectDraw(index);
    return predictMarginals(selected.kernel, { points, mean: selected.mean, root }, factor, x);
  });
  const sampleDraw = T.jit(
    (x: Tensor, repeatIndices: Tensor, key: Key, index: Tensor, factor: Tensor) => {
      const selected = selectDraw(index);
      const q = { points, mean: T.gather(selected.mean, repeatIndices), root };
      return sampleFunctionValues(selected.kernel, q, factor, x, key);
    },
  );

  return {
    marginals(x) {
      const [first, ...others] = Array.from({ length: draws }, (_, draw) =>
        predictDraw(x, toIndex(draw), getFactor(draw)),
      );
      return T.treeMap((...parts) => T.concat(parts), first, ...others);
    },
    sample(x, components, key) {
      const drawIndices = Array.from(components, (component) => Math.floor(component / repeats));
      const repeatIndices = T.tensor(components.map((component) => component % repeats));
      // Each draw samples all the functions and masks the others', so that shapes stay the same.
      const maskedSamples = [...new Set(drawIndices)].map((draw) => {
        const samples = sampleDraw(x, repeatIndices, key, toIndex(draw), getFactor(draw));
        const mask = T.tensor(drawIndices.map((index) => [[Number(index === draw)]]));
        return T.mul(samples, mask);
      });
      return maskedSamples.reduce((a, b) => T.add(a, b));
    },
  };
}
