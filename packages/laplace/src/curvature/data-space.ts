import * as T from "@fsvi/tensor-core";
import { highest } from "../highest";
import { collapse, kernel, type Outer } from "../jacobian/factors";
import type { WeightView } from "../jacobian/view";
import { requireEntries, requireSide } from "../limits";
import type { Structure, Sums } from "./structure";
import { woodbury } from "./woodbury";

interface Options {
  readonly points?: number;
  readonly select: "random" | "curvature";
  readonly scale: "likelihood" | "prior";
}

/**
 * The Gaussian process whose kernel is J D⁻¹ Jᵀ (Immer, Korzepa and Bauer, 2021). It keeps rows of
 * the data in place of G: all of them, when it equals the full structure, or the M with the highest
 * priority, which then stand for all N.
 *
 * @param directions - How many each row has.
 */
export function dataSpaceStructure(
  view: WeightView,
  { points = Infinity, select, scale }: Options,
  directions: number,
): Structure {
  const { inputShape, outputs } = view.architecture;
  const kept = ({ rows, ...byRow }: Sums): Sums => {
    const chosen = highest(byRow.priority, points);
    return { rows, ...T.treeMap((all) => T.gather(all, chosen), byRow) };
  };
  const merge = ({ rows: first, ...a }: Sums, { rows: second, ...b }: Sums) =>
    kept({ rows: T.add(first, second), ...T.treeMap((p, q) => T.concat([p, q]), a, b) });
  return {
    ...woodbury<Outer[]>(view, {
      cross: (rows, jacobian, block) => kernel(jacobian, rows[block]),
      apply: (rows, vector) => T.reshape(view.along(rows, vector), [-1]),
    }),
    rowCost: { measuring: 0, predicting: 2 * outputs * Math.min(points * directions, 4096) },
    layout(rows) {
      const count = Math.min(rows, points);
      const remedy = 'Set structure.points lower, or use structure: "kronecker".';
      requireSide(
        `The kernel of ${count} rows with ${directions} directions each`,
        count * directions,
        remedy,
      );
      requireEntries(
        `The kernels of ${view.groups} groups of weights`,
        view.groups * (count * directions) ** 2,
        remedy,
      );
      requireEntries(`The Jacobian's factors at ${count} rows`, count * view.rowCost, remedy);
      return {
        rows: [],
        x: [count, ...inputShape],
        directions: [count, directions, outputs],
        priority: [count],
      };
    },
    summand: (chunk) => ({
      rows: T.scalar(chunk.x.shape[0]),
      x: T.cast(chunk.x, "float64"),
      directions: T.moveAxis(chunk.directions, 1, 0),
      priority:
        select === "random"
          ? T.randomUniform(chunk.key, [chunk.x.shape[0]])
          : T.sum(T.square(chunk.directions), [0, 2]),
    }),
    merge,
    *iterate(pass, earlier) {
      const sums = kept(yield* pass());
      return earlier ? merge(earlier, sums) : sums;
    },
    decompose(sums, weights) {
      const ratio = T.div(sums.rows, sums.x.shape[0]);
      const scaled = T.mul(
        T.moveAxis(sums.directions, 0, 1),
        scale === "likelihood" ? T.sqrt(ratio) : 1,
      );
      const rows = view.factors(weights, sums.x, () => scaled).factors.map(collapse);
      const side = sums.x.shape[0] * directions;
      const grams = view.perGroup(rows.map((own) => T.reshape(kernel(own, own), [side, side])));
      return { rows, grams, priorScale: scale === "prior" ? ratio : T.scalar(1) };
    },
  };
}
