import * as T from "@fsvi/tensor-core";
import type { Eigendecomposition, Tensor } from "@fsvi/tensor-core";
import { requireSide } from "../common/limits";
import { sumTensors } from "../common/tensors";
import { collapsePositions, propagateVariances } from "../jacobian/factors";
import type { WeightView } from "../jacobian/view";
import { type DiagonalCovariance, invertDiagonal } from "./diagonal";
import type { Structure } from "./structure";

/**
 * How the prior precision δ is added: exactly (`none`), as √δ on each factor (`plain`; Ritter et al.,
 * 2018), or that after scaling both factors by √N (`balanced`).
 */
export type Damping = "none" | "plain" | "balanced";

/** The factors A and B of one block. */
interface KroneckerBlock {
  readonly inputs: Eigendecomposition;
  readonly outputs: Eigendecomposition;
}

interface KroneckerCurvature {
  /** N, the number of rows. */
  readonly rows: Tensor;
  readonly blocks: readonly KroneckerBlock[];
}

/** Σ x xᵀ over all but the last axis. */
function sumOuterProducts(x: Tensor): Tensor {
  return T.gram(T.transpose(T.reshape(x, [-1, x.shape[x.rank - 1]])));
}

/** Eigenvalues that rounding has made negative become 0. */
function decomposeFactor(matrix: Tensor): Eigendecomposition {
  const { values, vectors } = T.eigh(matrix);
  return { values: T.maximum(values, 0), vectors };
}

/** The eigenvalues of A ⊗ B from those of A and B, with the cross terms that damping adds, as inputs × outputs. */
function combineEigenvalues(
  a: Tensor,
  b: Tensor,
  priorPrecision: Tensor,
  rows: Tensor,
  damping: Damping,
): Tensor {
  const exact = T.mul(T.expandDims(a, 1), b);
  if (damping === "none" || a.size === 1) return exact;
  const balance = damping === "balanced" ? T.sqrt(rows) : 1;
  const rootPrecision = T.sqrt(priorPrecision);
  const crossTerms = T.add(T.expandDims(T.mul(a, balance), 1), T.div(b, balance));
  return T.add(exact, T.mul(rootPrecision, crossTerms));
}

/** Uses the symmetric root, so that a draw does not depend on which eigenvectors a device picks. */
function applyBlockRoot({ inputs, outputs }: KroneckerBlock, variances: Tensor, z: Tensor): Tensor {
  const left = inputs.vectors;
  const right = outputs.vectors;
  const rotated = T.matmul(T.matmul(T.transpose(left), T.reshape(z, variances.shape)), right);
  const scaled = T.mul(rotated, T.sqrt(variances));
  return T.reshape(T.matmul(T.matmul(left, scaled), T.transpose(right)), [-1]);
}

/**
 * One block A ⊗ B for each weight tensor (Martens and Grosse, 2015): A is the mean of a aᵀ over rows
 * and positions, and B the sum of g gᵀ (Grosse and Martens, 2016). In the factors' eigenvectors the
 * block is diagonal.
 */
export function kroneckerStructure(
  view: WeightView,
  damping: Damping,
): Structure<KroneckerCurvature, DiagonalCovariance[]> {
  const { blocks } = view;
  /** For each block, the block that holds its factor B. A dense layer's bias uses that of its weights. */
  const owners = blocks.map(({ sharesOutputs }, i) => (sharesOutputs ? i - 1 : i));

  /** A value for each distinct factor, under its name in the sums. */
  function mapFactors<Value>(
    mapInputs: (block: number) => Value,
    mapOutputs: (block: number) => Value,
  ): Record<string, Value> {
    const values: Record<string, Value> = {};
    for (const [block, owner] of owners.entries()) {
      values[`inputs.${block}`] = mapInputs(block);
      values[`outputs.${owner}`] = mapOutputs(owner);
    }
    return values;
  }

  return {
    rowCost: { measuring: 0, predicting: 0 },
    layout() {
      for (const { layer, inputs, outputs } of blocks) {
        requireSide(
          `A Kronecker factor of the layer "${layer.name}"`,
          Math.max(inputs, outputs),
          'Use structure: "diagonal".',
        );
      }
      const shapes = mapFactors(
        (i) => [blocks[i].inputs, blocks[i].inputs],
        (i) => [blocks[i].outputs, blocks[i].outputs],
      );
      return { rows: [], ...shapes };
    },
    sumChunk: ({ factors, x }) => ({
      rows: T.scalar(x.shape[0]),
      ...mapFactors(
        (i) => T.div(sumOuterProducts(factors[i].a), factors[i].a.shape[1]),
        (i) => sumOuterProducts(factors[i].g),
      ),
    }),
    decompose: (sums) => ({
      rows: sums.rows,
      blocks: owners.map((owner, block) => ({
        inputs: decomposeFactor(T.div(sums[`inputs.${block}`], sums.rows)),
        outputs: decomposeFactor(sums[`outputs.${owner}`]),
      })),
    }),
    invert: (curvature, { logPrecision, logGain }) =>
      view.expandToBlocks(T.exp(logPrecision)).map((precision, i) => {
        const { inputs, outputs } = curvature.blocks[i];
        const outputValues = T.mul(outputs.values, T.exp(logGain));
        const eigenvalues = combineEigenvalues(
          inputs.values,
          outputValues,
          precision,
          curvature.rows,
          damping,
        );
        return invertDiagonal(eigenvalues, precision);
      }),
    logDetRatio: (covariances) => sumTensors(covariances.map((block) => block.logDetRatio)),
    outputCovariance(curvature, covariances, factors) {
      // Blocks that share a factor B go through it once, as one block with all their inputs.
      const terms = [...new Set(owners)].map((owner) => {
        const members = [owner, owner + 1].filter((i) => owners[i] === owner);
        const rotatedInputs = members.map((i) =>
          T.matmul(factors[i].a, curvature.blocks[i].inputs.vectors),
        );
        const rotated = collapsePositions({
          a: T.concat(rotatedInputs, 2),
          g: T.matmul(factors[owner].g, curvature.blocks[owner].outputs.vectors),
        });
        return propagateVariances(rotated, T.concat(members.map((i) => covariances[i].variances)));
      });
      return sumTensors(terms);
    },
    noiseSize: () => view.size,
    applyRoot(curvature, covariances, z) {
      const parts = view
        .split(z)
        .map((part, i) => applyBlockRoot(curvature.blocks[i], covariances[i].variances, part));
      return T.concat(parts);
    },
  };
}
