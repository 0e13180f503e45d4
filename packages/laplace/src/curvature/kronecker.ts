import * as T from "@fsvi/tensor-core";
import type { Eigendecomposition, Tensor } from "@fsvi/tensor-core";
import { collapse, total, weighted } from "../jacobian/factors";
import type { WeightView } from "../jacobian/view";
import { requireSide } from "../limits";
import { type Spectrum, spectrum } from "./diagonal";
import type { Structure } from "./structure";

/** How the prior meets the factors: exactly, or as √δ on each (Ritter et al., 2018), after scaling both by √N or not. */
export type Damping = "none" | "plain" | "balanced";

interface Decomposed {
  readonly rows: Tensor;
  readonly blocks: readonly { inputs: Eigendecomposition; outputs: Eigendecomposition }[];
}

/** XᵀX over all but the last axis. */
const scatter = (x: Tensor) => T.gram(T.transpose(T.reshape(x, [-1, x.shape[x.rank - 1]])));

function clippedEigh(matrix: Tensor): Eigendecomposition {
  const { values, vectors } = T.eigh(matrix);
  return { values: T.maximum(values, 0), vectors };
}

/**
 * One block A ⊗ B for each weight tensor (Martens and Grosse, 2015): A is the mean of a aᵀ over rows
 * and positions, and B the sum of g gᵀ (Grosse and Martens, 2016). In the factors' eigenvectors the
 * block is diagonal.
 */
export function kroneckerStructure(
  view: WeightView,
  damping: Damping,
): Structure<Decomposed, Spectrum[]> {
  const { blocks } = view;
  const ownerOf = (i: number) => (blocks[i].sharesOutputs ? i - 1 : i);
  /** A value for each factor, by its name in the sums. */
  const named = <Value>(
    inputs: (i: number) => Value,
    outputs: (i: number) => Value,
  ): Record<string, Value> =>
    Object.fromEntries(
      blocks.flatMap((_, i) => [
        [`inputs.${i}`, inputs(i)],
        [`outputs.${ownerOf(i)}`, outputs(ownerOf(i))],
      ]),
    );

  function curvatures(a: Tensor, b: Tensor, precision: Tensor, rows: Tensor): Tensor {
    const exact = T.mul(T.expandDims(a, 1), b);
    if (damping === "none" || a.size === 1) return exact;
    const balance = damping === "balanced" ? T.sqrt(rows) : 1;
    return T.add(
      exact,
      T.mul(T.sqrt(precision), T.add(T.expandDims(T.mul(a, balance), 1), T.div(b, balance))),
    );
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
      return {
        rows: [],
        ...named(
          (i) => [blocks[i].inputs, blocks[i].inputs],
          (i) => [blocks[i].outputs, blocks[i].outputs],
        ),
      };
    },
    summand: ({ factors, x }) => ({
      rows: T.scalar(x.shape[0]),
      ...named(
        (i) => T.div(scatter(factors[i].a), factors[i].a.shape[1]),
        (i) => scatter(factors[i].g),
      ),
    }),
    decompose: (sums) => ({
      rows: sums.rows,
      blocks: blocks.map((_, i) => ({
        inputs: clippedEigh(T.div(sums[`inputs.${i}`], sums.rows)),
        outputs: clippedEigh(sums[`outputs.${ownerOf(i)}`]),
      })),
    }),
    solve: ({ rows, blocks: factors }, { logPrecision, logGain }) =>
      view.perBlock(T.exp(logPrecision)).map((precision, i) => {
        const { inputs, outputs } = factors[i];
        return spectrum(
          curvatures(inputs.values, T.mul(outputs.values, T.exp(logGain)), precision, rows),
          precision,
        );
      }),
    logDetRatio: (solved) => total(solved.map((own) => own.logDetRatio)),
    covariance: (curvature, solved, factors) =>
      total(
        curvature.blocks.flatMap(({ outputs }, i) => {
          // Blocks with the same outputs go through them once, as one block with all their inputs.
          const members = [i, i + 1].filter((k) => k < blocks.length && ownerOf(k) === i);
          if (members.length === 0) return [];
          const a = T.concat(
            members.map((k) => T.matmul(factors[k].a, curvature.blocks[k].inputs.vectors)),
            2,
          );
          return weighted(
            collapse({ a, g: T.matmul(factors[i].g, outputs.vectors) }),
            T.concat(members.map((k) => solved[k].variances)),
          );
        }),
      ),
    noiseSize: () => view.size,
    // The symmetric root, so that a draw does not depend on which eigenvectors a device picks.
    root: (curvature, solved, z) =>
      T.concat(
        view.split(z).map((part, i) => {
          const { inputs, outputs } = curvature.blocks[i];
          const { variances } = solved[i];
          const left = inputs.vectors;
          const right = outputs.vectors;
          const rotated = T.matmul(
            T.matmul(T.transpose(left), T.reshape(part, variances.shape)),
            right,
          );
          return T.reshape(
            T.matmul(T.matmul(left, T.mul(rotated, T.sqrt(variances))), T.transpose(right)),
            [-1],
          );
        }),
      ),
  };
}
