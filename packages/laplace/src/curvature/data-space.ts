import * as T from "@fsvi/tensor-core";
import { requireEntries, requireSide } from "../common/limits";
import { topIndices } from "../common/tensors";
import { blockKernel, collapsePositions, type OuterProduct } from "../jacobian/factors";
import type { WeightView } from "../jacobian/view";
import type { CurvatureSums, Structure } from "./structure";
import { thinPosterior } from "./thin";

interface DataSpaceOptions {
  readonly points?: number;
  readonly select: "random" | "curvature";
  readonly scale: "likelihood" | "prior";
}

/**
 * The Gaussian process whose kernel is J D⁻¹ Jᵀ (Immer, Korzepa and Bauer, 2021). It keeps rows of
 * the data in place of G. With all N rows it equals the full structure. Otherwise it keeps the M with
 * the highest priority, which then stand for all N.
 */
export function dataSpaceStructure(
  view: WeightView,
  { points = Infinity, select, scale }: DataSpaceOptions,
  directionsPerRow: number,
): Structure {
  const { inputShape, outputs } = view.architecture;

  function keepTopRows({ rows, ...perRow }: CurvatureSums): CurvatureSums {
    const indices = topIndices(perRow.priority, points);
    return { rows, ...T.treeMap((values) => T.gather(values, indices), perRow) };
  }

  function merge(
    { rows: firstCount, ...first }: CurvatureSums,
    { rows: secondCount, ...second }: CurvatureSums,
  ): CurvatureSums {
    const joined = T.treeMap((a, b) => T.concat([a, b]), first, second);
    return keepTopRows({ rows: T.add(firstCount, secondCount), ...joined });
  }

  return {
    ...thinPosterior<OuterProduct[]>(view, {
      crossKernel: (root, jacobian, block) => blockKernel(jacobian, root[block]),
      multiply: (root, vector) => T.reshape(view.multiplyVector(root, vector), [-1]),
    }),
    rowCost: { measuring: 0, predicting: 2 * outputs * Math.min(points * directionsPerRow, 4096) },
    layout(rows) {
      const kept = Math.min(rows, points);
      const side = kept * directionsPerRow;
      const remedy = 'Set structure.points lower, or use structure: "kronecker".';
      requireSide(
        `The kernel of ${kept} rows with ${directionsPerRow} directions each`,
        side,
        remedy,
      );
      requireEntries(
        `The kernels of ${view.groups} groups of weights`,
        view.groups * side ** 2,
        remedy,
      );
      requireEntries(`The Jacobian's factors at ${kept} rows`, kept * view.rowCost, remedy);
      return {
        rows: [],
        x: [kept, ...inputShape],
        directions: [kept, directionsPerRow, outputs],
        priority: [kept],
      };
    },
    sumChunk: ({ x, directions, key }) => ({
      rows: T.scalar(x.shape[0]),
      x: T.cast(x, "float64"),
      directions: T.moveAxis(directions, 1, 0),
      priority:
        select === "random"
          ? T.randomUniform(key, [x.shape[0]])
          : T.sum(T.square(directions), [0, 2]),
    }),
    merge,
    *runPasses(runPass, earlier) {
      const sums = keepTopRows(yield* runPass());
      return earlier ? merge(earlier, sums) : sums;
    },
    decompose(sums, weights) {
      const kept = sums.x.shape[0];
      const seenPerKept = T.div(sums.rows, kept);
      const directions = T.mul(
        T.moveAxis(sums.directions, 0, 1),
        scale === "likelihood" ? T.sqrt(seenPerKept) : 1,
      );
      const root = view
        .computeFactors(weights, sums.x, () => directions)
        .factors.map(collapsePositions);
      const side = kept * directionsPerRow;
      const blockGrams = root.map((block) => T.reshape(blockKernel(block, block), [side, side]));
      return {
        root,
        grams: view.sumByGroup(blockGrams),
        precisionScale: scale === "prior" ? seenPerKept : T.scalar(1),
      };
    },
  };
}
