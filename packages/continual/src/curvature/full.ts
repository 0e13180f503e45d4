import { requireSide } from "@fsvi/laplace/internal";
import type { Weights } from "@fsvi/model";
import { flatten, unflatten } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { filled, type Heads } from "../core/heads";
import { allWeights, familiesOf, type Structure, withinFamilies } from "./structure";

/** Each weight's position in the vector of all of them. */
const positionsOf = (like: Weights) => unflatten(like, T.arange(flatten(like).size, "float64"));

const anyWeights = (heads: Heads) => heads.init(T.randomKey(0));

const submatrix = (matrix: Tensor, places: Tensor) => T.gather(T.gather(matrix, places), places, 1);

export const full: Structure<Tensor> = {
  choices: allWeights({ type: "full" }),
  blank(heads) {
    const { size } = flatten(anyWeights(heads));
    requireSide("The full curvature", size, 'Use structure: "kronecker".', 4096);
    return T.zeros([size, size]);
  },
  carried(heads, old, blank, growth, before) {
    const { head, sources } = growth;
    const extra = blank.shape[0] - old.shape[0];
    if (!sources)
      return T.pad(old, [
        [0, extra],
        [0, extra],
      ]);
    const positions = heads.carried(positionsOf(before), {}, growth);
    const name = heads.nameOf(head);
    const families = T.tensor(familiesOf(sources), { dtype: heads.dtype });
    const ofHead = T.treeMap(({ shape }) => T.broadcastTo(families, shape), positions[name]);
    return withinFamilies(
      submatrix(old, T.cast(flatten(positions), "int32")),
      flatten({ ...filled(positions, 0), [name]: ofHead }),
    );
  },
  added(heads, old, head, { matrix }, view) {
    const places = T.cast(view.read(heads.of(positionsOf(anyWeights(heads)), head)), "int32");
    const spread = (rows: Tensor) => T.scatterAdd(rows, places, old.shape[0]);
    return T.add(old, spread(T.transpose(spread(matrix))));
  },
  quadratic: (_, held) => (d) => T.matmul(flatten(d), T.matmul(held, flatten(d))),
  eigenvalues: (held) => T.maximum(T.eigh(held).values, 0),
  sums: (heads, held, { view, shown }) => ({
    matrix: submatrix(held, T.cast(view.read(shown(positionsOf(anyWeights(heads)))), "int32")),
  }),
};
