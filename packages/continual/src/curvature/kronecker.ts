import { designOf, total } from "@fsvi/laplace/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { Heads } from "../core/heads";
import { allWeights, familiesOf, type Structure, withinFamilies } from "./structure";

/** A block is (inputs / rows) ⊗ outputs. Tasks are merged factor by factor, so its size stays the same. */
interface Factors {
  readonly inputs: Tensor;
  readonly outputs: Tensor;
  readonly rows: Tensor;
}

interface Held {
  readonly shared: readonly Factors[];
  readonly heads: readonly Factors[];
}

const choices = allWeights({ type: "kronecker", damping: "none", jointBias: true });

function viewOf(heads: Heads, head: number) {
  const { view, structure } = designOf(heads.architectures[head], choices);
  structure.layout(0);
  return view;
}

const meanInputs = ({ inputs, rows }: Factors) => T.div(inputs, T.maximum(rows, 1));

export const kronecker: Structure<Held> = {
  choices,
  blank(heads) {
    const blanks = heads.architectures.map((_, head) =>
      viewOf(heads, head).blocks.map(({ inputs, outputs }) => ({
        inputs: T.zeros([inputs, inputs]),
        outputs: T.zeros([outputs, outputs]),
        rows: T.scalar(0),
      })),
    );
    return {
      shared: blanks[0].slice(0, -1),
      heads: blanks.map((blocks) => blocks[blocks.length - 1]),
    };
  },
  carried(_, old, blank, { head, sources }) {
    if (!sources) return { ...old, heads: [...old.heads, blank.heads[head]] };
    const copied = T.gather(T.gather(old.heads[head].outputs, [...sources]), [...sources], 1);
    const outputs = withinFamilies(copied, T.tensor(familiesOf(sources)));
    return { ...old, heads: old.heads.with(head, { ...old.heads[head], outputs }) };
  },
  added(_, old, head, sums) {
    const blocks = [...old.shared, old.heads[head]].map(({ inputs, outputs, rows }, i) => ({
      inputs: T.add(inputs, sums[`inputs.${i}`]),
      outputs: T.add(outputs, sums[`outputs.${i}`]),
      rows: T.add(rows, sums.rows),
    }));
    return { shared: blocks.slice(0, -1), heads: old.heads.with(head, blocks[blocks.length - 1]) };
  },
  quadratic(heads, held) {
    const factors = [...held.shared, ...held.heads].map((own) =>
      [meanInputs(own), own.outputs].map((factor) => T.cast(factor, heads.dtype)),
    );
    const views = held.heads.map((_, head) => viewOf(heads, head));
    return (d) => {
      const parts = views.map((view, head) => view.parts(heads.of(d, head)));
      const steps = [...parts[0].slice(0, -1), ...parts.map((own) => own[own.length - 1])];
      const terms = factors.map(([a, b], i) => {
        const step = T.reshape(steps[i], [a.shape[0], b.shape[0]]);
        // The factors are symmetric, so the gradient is twice this product, and needs none of its own.
        const product = T.stopGradient(T.matmul(T.matmul(a, step), b));
        return T.sum(T.mul(product, T.sub(T.mul(step, 2), T.stopGradient(step))));
      });
      return T.cast(total(terms), "float64");
    };
  },
  eigenvalues: ({ shared, heads }) =>
    T.concat(
      [...shared, ...heads].map((own) => {
        const [a, b] = [meanInputs(own), own.outputs].map((factor) =>
          T.maximum(T.eigh(factor).values, 0),
        );
        return T.reshape(T.mul(T.expandDims(a, 1), b), [-1]);
      }),
    ),
  sums(_, held, { head, view, rows }) {
    const entries = [...held.shared, held.heads[head]].flatMap((own, i) => {
      const { outputs } = view.blocks[i];
      return [
        [`inputs.${i}`, T.mul(meanInputs(own), rows)],
        [`outputs.${i}`, T.slice(T.slice(own.outputs, 0, outputs), 0, outputs, 1)],
      ];
    });
    return { rows: T.scalar(rows), ...Object.fromEntries(entries) };
  },
};
