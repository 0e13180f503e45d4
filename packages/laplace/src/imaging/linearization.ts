// The network as a linear map from its filters to the image, in float64.
import type { Weights } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Key, LinearMap, Tensor } from "@fsvi/tensor-core";
import { batchColumns, type Forward, pullBack, pushForward } from "../jacobian/products";
import { type FilterBlock, groupFilters, selectFilters } from "./filter-prior";
import type { PreparedProblem } from "./problem";
import type { ImageGenerator } from "./unet";

export interface Linearization extends PreparedProblem {
  readonly blocks: readonly FilterBlock[];
  /** θ, the fitted filters, as one column. */
  readonly filters: Tensor;
  /** x̂, the network's image, as height × width. */
  readonly image: Tensor;
  /** J V, as pixels × columns. */
  readonly jvp: LinearMap;
  /** Jᵀ U, as filters × columns. */
  readonly vjp: LinearMap;
  /** How many columns to work on at once. */
  readonly columnBatch: number;
}

/** Columns are worked on together until their images have this many pixels. */
const WORKING_PIXELS = 16_384;

/** The image as a function of the filters alone, with the biases of `weights`. */
export function fixBiases(generator: ImageGenerator, weights: Weights): Forward {
  return (filters) => {
    const layers = Object.entries(weights).map(([name, layer]) => [
      name,
      { ...layer, ...filters[name] },
    ]);
    return generator.generate(Object.fromEntries(layers));
  };
}

export function linearizeGenerator(
  problem: PreparedProblem,
  generator: ImageGenerator,
  weights: Weights,
): Linearization {
  const filters = selectFilters(weights);
  const generateImage = fixBiases(generator, weights);
  const generatePixels: Forward = (input) => T.reshape(generateImage(input), [-1]);
  const jvp = T.jit((columns: Tensor) => pushForward(generatePixels, filters, columns));
  const vjp = T.jit((columns: Tensor) => pullBack(generatePixels, filters, columns));
  const columnBatch = Math.ceil(WORKING_PIXELS / problem.pixels);
  return {
    ...problem,
    blocks: groupFilters(weights),
    filters: T.expandDims(T.ravelTree(filters), 1),
    image: generateImage(filters),
    jvp: batchColumns(jvp, columnBatch),
    vjp: batchColumns(vjp, columnBatch),
    columnBatch,
  };
}

/**
 * Replaces J by Q Qᵀ J, where Q spans the products of J with `rank` random vectors (Halko et al., 2011).
 * Products then need no pass through the network.
 */
export function truncateJacobian(linear: Linearization, rank: number, key: Key): Linearization {
  const probes = T.randomNormal(key, [linear.filters.size, Math.min(rank, linear.pixels)]);
  const left = T.qr(linear.jvp(probes)).q;
  const right = linear.vjp(left);
  return {
    ...linear,
    jvp: T.jit((columns: Tensor) => T.matmul(left, T.matmul(T.transpose(right), columns))),
    vjp: T.jit((columns: Tensor) => T.matmul(right, T.matmul(T.transpose(left), columns))),
  };
}
