import type { Weights } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import { fullLike } from "../core/weights";
import { gaussNewtonChoices, type Structure } from "./structure";

/** The diagonal of G, shaped like the weights. */
export const diagonal: Structure<Weights> = {
  choices: gaussNewtonChoices({ type: "diagonal" }),
  init: (network) => fullLike(network.init(T.randomKey(0)), 0),
  grow: (network, previous, zero, growth) => network.growWeights(previous, zero, growth),
  add(network, previous, head, sums, view) {
    const headCurvature = view.addStep(network.getHeadWeights(previous, head), sums.diagonal);
    return network.withHeadWeights(previous, head, headCurvature);
  },
  bindQuadraticForm: (_, curvature) => (d) =>
    T.treeSum(T.treeMap((g, step) => T.mul(g, T.square(step)), curvature, d)),
  eigenvalues: T.ravelTree,
  toLaplaceSums: (_, curvature, { view, selectWeights }) => ({
    diagonal: view.read(selectWeights(curvature)),
  }),
};
