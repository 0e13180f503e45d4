// Cheap approximations P of I + S K S, each given by its inverse (Cutajar, Osborne, Cunningham and Filippone, 2016).
// Most have the form D + F Fᵀ, with F of low rank.
import { OptionError } from "@fsvi/model";
import { mapChunks, runWorkSync, solveIteratively } from "@fsvi/model/authoring";
import { computeRidge } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, LinearMap, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { factorGram } from "../common/expansion";
import { requireAtMost } from "../common/limits";
import { sampleIndices, sliceColumn } from "../common/rows";
import type { LinearSystem } from "./system";
import { compileLowRankInverse } from "./low-rank-inverse";

export const preconditionerOption = z.enum([
  "nystrom",
  "fitc",
  "pitc",
  "spectral",
  "svd",
  "block-jacobi",
  "grid",
  "regularized",
  "none",
]);

export type PreconditionerName = z.output<typeof preconditionerOption>;

export const usesRank = (name: PreconditionerName): boolean =>
  name !== "regularized" && name !== "none";

/** F = S k(X, U) chol(k(U, U))⁻ᵀ for the points U, so that F Fᵀ is the Nyström approximation of S K S. */
export function nystromFactor({ kernel, x, scale }: LinearSystem, points: Tensor): Tensor {
  const factor = factorGram(kernel, points, computeRidge(kernel, points, 1e-8));
  // The scale is joined on as a first column, so that it is cut into the same chunks as the rows.
  const computeChunk = T.jit((chunk: Tensor) => {
    const chunkScale = sliceColumn(chunk, 0);
    const chunkRows = T.slice(chunk, 1, chunk.shape[1], 1);
    const projection = T.solveTriangular(factor, kernel.gram(points, chunkRows));
    return T.mul(chunkScale, T.transpose(projection));
  });
  return mapChunks(T.concat([scale, x], 1), 4 * points.shape[0], computeChunk);
}

/** F from random Fourier features of the kernel: two for each unit of rank. */
function spectralFactor({ kernel, x, scale }: LinearSystem, rank: number, key: Key): Tensor {
  if (!kernel.features)
    throw new OptionError(
      "The spectral preconditioner needs a kernel with random features. Use nystrom.",
    );
  const featureCount = 2 * rank;
  return T.mul(kernel.features(x, featureCount, key), T.div(scale, Math.sqrt(featureCount)));
}

/** The random directions that are followed beyond the rank. */
const OVERSAMPLING = 10;

/** F from the leading eigenpairs of S K S, by a randomised range finder (Halko, Martinsson and Tropp, 2011). */
function eigenFactor({ apply, x }: LinearSystem, rank: number, key: Key): Tensor {
  const rows = x.shape[0];
  const applyScaledGram = (v: Tensor) => T.sub(apply(v), v);
  const directions = T.randomNormal(key, [rows, Math.min(rank + OVERSAMPLING, rows)]);
  const basis = T.qr(applyScaledGram(directions)).q;
  const { values, vectors } = T.eigh(T.matmul(T.transpose(basis), applyScaledGram(basis)));
  const factor = T.mul(T.matmul(basis, vectors), T.sqrt(T.relu(values)));
  return T.slice(factor, values.size - rank, values.size, 1);
}

/** The inverse of I plus the diagonal of S K S − F Fᵀ. */
function invertDiagonal({ kernel, x, scale }: LinearSystem, lowRank: Tensor): LinearMap {
  const residualVariance = T.jit(() => {
    const exact = T.mul(T.square(scale), T.expandDims(kernel.diagonal(x), 1));
    return T.sub(exact, T.sum(T.square(lowRank), 1, { keepDims: true }));
  })();
  const diagonal = T.add(T.relu(residualVariance), 1);
  return (v) => T.div(v, diagonal);
}

/** The inverse of I plus the diagonal blocks of S K S − F Fᵀ, or of S K S if there is no F. */
function invertBlockDiagonal(system: LinearSystem, blockSize: number, lowRank?: Tensor): LinearMap {
  const { kernel, x, scale } = system;
  const rows = x.shape[0];
  const blockCount = Math.ceil(rows / blockSize);
  const paddedRows = blockCount * blockSize;
  function splitIntoBlocks(matrix: Tensor): Tensor {
    const padded = T.pad(matrix, [
      [0, paddedRows - rows],
      [0, 0],
    ]);
    return T.reshape(padded, [blockCount, blockSize, matrix.shape[1]]);
  }

  const factors = T.jit(() => {
    const grams = T.vmap((blockRows: Tensor) => kernel.gram(blockRows))(splitIntoBlocks(x));
    const blockScales = splitIntoBlocks(scale);
    let blocks = T.mul(T.mul(grams, blockScales), T.transpose(blockScales));
    if (lowRank) blocks = T.sub(blocks, T.gram(splitIntoBlocks(lowRank)));
    return T.choleskyWithJitter(T.addDiagonal(blocks, 1)).factor;
  })();
  return T.jit((v: Tensor) => {
    const solutions = T.choleskySolve(factors, splitIntoBlocks(v));
    return T.slice(T.reshape(solutions, [paddedRows, v.shape[1]]), 0, rows);
  });
}

const INNER_SOLVE = { tolerance: 1e-4, maxIterations: 200, confirm: false };

/** An approximate inverse, by an inner run of conjugate gradients. */
function invertIteratively(apply: LinearMap): LinearMap {
  return (v) => runWorkSync(solveIteratively(apply, v, INNER_SOLVE)).solution;
}

const MAX_GRID_NODES = 4096;

/** Moves each row to the nearest node of a regular grid of about `rank` nodes. Only the nodes in use are returned. */
function snapToGrid(x: Tensor, rank: number): { nodes: Tensor; nodeIndices: Tensor } {
  const cellsPerAxis = Math.max(Math.floor(rank ** (1 / x.shape[1])), 2) - 1;
  const origin = T.min(x, 0);
  const cellWidth = T.maximum(T.div(T.sub(T.max(x, 0), origin), cellsPerAxis), 1e-300);
  const coordinates = T.floor(T.add(T.div(T.sub(x, origin), cellWidth), 0.5));

  const usedCoordinates: number[][] = [];
  const indexByName = new Map<string, number>();
  const nodeIndices = coordinates.toArray<number[][]>().map((coordinate) => {
    const name = coordinate.join();
    if (!indexByName.has(name)) {
      indexByName.set(name, usedCoordinates.length);
      usedCoordinates.push(coordinate);
    }
    return indexByName.get(name) as number;
  });
  requireAtMost(
    MAX_GRID_NODES,
    usedCoordinates.length,
    "The nodes of the grid preconditioner",
    "Use nystrom.",
  );
  return {
    nodes: T.add(origin, T.mul(T.tensor(usedCoordinates), cellWidth)),
    nodeIndices: T.tensor(nodeIndices, { dtype: "int32" }),
  };
}

/** Structured kernel interpolation: the system with each row replaced by its nearest grid node. */
function approximateOnGrid({ kernel, x, scale }: LinearSystem, rank: number): LinearMap {
  const { nodes, nodeIndices } = snapToGrid(x, rank);
  const gram = kernel.gram(nodes);
  return T.jit((v: Tensor) => {
    const nodeSums = T.scatterAdd(T.mul(scale, v), nodeIndices, nodes.shape[0]);
    const product = T.gather(T.matmul(gram, nodeSums), nodeIndices);
    return T.add(v, T.mul(scale, product));
  });
}

/** δ, which the "regularized" preconditioner adds to the diagonal, in units of the noise variance. */
const REGULARIZATION = 100;

/** Returns v ↦ P⁻¹v, or undefined for "none". */
export function createPreconditioner(
  name: PreconditionerName,
  system: LinearSystem,
  maxRank: number,
  key: Key,
): LinearMap | undefined {
  const { x } = system;
  const rank = Math.min(maxRank, x.shape[0]);
  const drawNystromFactor = () =>
    nystromFactor(system, T.gather(x, sampleIndices(key, x.shape[0], rank)));
  switch (name) {
    case "nystrom":
      return compileLowRankInverse(drawNystromFactor());
    case "fitc": {
      const lowRank = drawNystromFactor();
      return compileLowRankInverse(lowRank, invertDiagonal(system, lowRank));
    }
    case "pitc": {
      const lowRank = drawNystromFactor();
      return compileLowRankInverse(lowRank, invertBlockDiagonal(system, rank, lowRank));
    }
    case "spectral":
      return compileLowRankInverse(spectralFactor(system, rank, key));
    case "svd":
      return compileLowRankInverse(eigenFactor(system, rank, key));
    case "block-jacobi":
      return invertBlockDiagonal(system, rank);
    case "grid":
      return invertIteratively(approximateOnGrid(system, rank));
    case "regularized":
      return invertIteratively((v) => T.add(system.apply(v), T.mul(v, REGULARIZATION)));
    case "none":
      return undefined;
  }
}
