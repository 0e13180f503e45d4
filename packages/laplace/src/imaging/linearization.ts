// The network as a linear map from its filters to the image, in float64.
import type { Weights } from "@fsvi/model";
import { flatten } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, LinearMap, Tensor } from "@fsvi/tensor-core";
import { inColumns, pulled, pushed } from "../products/tangents";
import { type Block, blocksOf, filtersOf } from "./filter-prior";
import type { Posed } from "./operator";
import type { Generator } from "./unet";

export interface Linearization extends Posed {
  readonly blocks: readonly Block[];
  /** θ, as one column. */
  readonly filters: Tensor;
  /** x̂, as height × width. */
  readonly image: Tensor;
  /** J V, as pixels × columns. */
  readonly push: LinearMap;
  /** Jᵀ U, as filters × columns. */
  readonly pull: LinearMap;
  /** How many columns to work on at once. */
  readonly width: number;
}

const WORKING_PIXELS = 16_384;

export const imageOfFilters =
  ({ image }: Generator, weights: Weights) =>
  (filters: Weights): Tensor =>
    image(
      Object.fromEntries(
        Object.entries(weights).map(([name, own]) => [name, { ...own, ...filters[name] }]),
      ),
    );

export function linearizationOf(
  posed: Posed,
  generator: Generator,
  weights: Weights,
): Linearization {
  const filters = filtersOf(weights);
  const f = imageOfFilters(generator, weights);
  const flat = (own: Weights) => T.reshape(f(own), [-1]);
  const width = Math.ceil(WORKING_PIXELS / posed.pixels);
  return {
    ...posed,
    blocks: blocksOf(weights),
    filters: T.expandDims(flatten(filters), 1),
    image: f(filters),
    push: inColumns(
      T.jit((v: Tensor) => pushed(flat, filters, v)),
      width,
    ),
    pull: inColumns(
      T.jit((u: Tensor) => pulled(flat, filters, u)),
      width,
    ),
    width,
  };
}

/** With Q Qᵀ J for J, where Q spans J's image of `rank` random directions (Halko et al., 2011). Products then need no network. */
export function lowRank(linear: Linearization, rank: number, key: Key): Linearization {
  const { q } = T.qr(
    linear.push(T.randomNormal(key, [linear.filters.size, Math.min(rank, linear.pixels)])),
  );
  const rows = linear.pull(q);
  return {
    ...linear,
    push: T.jit((v: Tensor) => T.matmul(q, T.matmul(T.transpose(rows), v))),
    pull: T.jit((u: Tensor) => T.matmul(rows, T.matmul(T.transpose(q), u))),
  };
}
