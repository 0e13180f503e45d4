import type { Weights } from "@fsvi/model";
import { flatten, sumOf } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import { filled } from "../core/heads";
import { allWeights, type Structure } from "./structure";

export const diagonal: Structure<Weights> = {
  choices: allWeights({ type: "diagonal" }),
  blank: (heads) => filled(heads.init(T.randomKey(0)), 0),
  carried: (heads, old, blank, growth) => heads.carried(old, blank, growth),
  added: (heads, old, head, sums, view) =>
    heads.with(old, head, view.moved(heads.of(old, head), sums.diagonal)),
  quadratic: (_, held) => (d) => sumOf(T.treeMap((g, own) => T.mul(g, T.square(own)), held, d)),
  eigenvalues: flatten,
  sums: (_, held, { view, shown }) => ({ diagonal: view.read(shown(held)) }),
};
