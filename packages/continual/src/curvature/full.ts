import { requireSide } from "@fsvi/laplace/internal";
import type { Weights } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { MultiHeadNetwork } from "../core/multi-head";
import { fullLike } from "../core/weights";
import {
  assignOutputGroups,
  dropCrossTerms,
  gaussNewtonChoices,
  type Structure,
} from "./structure";

const MAX_WEIGHTS = 4096;

/** Weights that are used only for their shapes. */
const createTemplate = (network: MultiHeadNetwork) => network.init(T.randomKey(0));

/** Each weight's index in the flat vector of all of them, in a tree shaped like the weights. */
const indexWeights = (like: Weights) =>
  T.unravelTree(like, T.arange(T.ravelTree(like).size, "float64"));

const gatherSubmatrix = (matrix: Tensor, indices: Tensor) =>
  T.gather(T.gather(matrix, indices), indices, 1);

/** G as a dense matrix over the flattened weights. */
export const full: Structure<Tensor> = {
  choices: gaussNewtonChoices({ type: "full" }),

  init(network) {
    const { size } = T.ravelTree(createTemplate(network));
    requireSide("The full curvature", size, 'Use structure: "kronecker".', MAX_WEIGHTS);
    return T.zeros([size, size]);
  },

  grow(network, previous, zero, growth, previousWeights) {
    const { head, sources } = growth;
    if (!sources) {
      // A new head's weights come last.
      const newWeights = zero.shape[0] - previous.shape[0];
      return T.pad(previous, [
        [0, newWeights],
        [0, newWeights],
      ]);
    }
    const sourceIndices = network.growWeights(indexWeights(previousWeights), {}, growth);
    const copied = gatherSubmatrix(previous, T.cast(T.ravelTree(sourceIndices), "int32"));

    const name = network.headLayerName(head);
    const outputGroups = T.tensor(assignOutputGroups(sources), { dtype: network.dtype });
    const headGroups = T.treeMap(
      ({ shape }) => T.broadcastTo(outputGroups, shape),
      sourceIndices[name],
    );
    return dropCrossTerms(
      copied,
      T.ravelTree({ ...fullLike(sourceIndices, 0), [name]: headGroups }),
    );
  },

  add(network, previous, head, { matrix }, view) {
    const headIndices = network.getHeadWeights(indexWeights(createTemplate(network)), head);
    const indices = T.cast(view.read(headIndices), "int32");
    const scatterRows = (rows: Tensor) => T.scatterAdd(rows, indices, previous.shape[0]);
    return T.add(previous, scatterRows(T.transpose(scatterRows(matrix))));
  },

  bindQuadraticForm: (_, curvature) => (d) =>
    T.matmul(T.ravelTree(d), T.matmul(curvature, T.ravelTree(d))),

  eigenvalues: (curvature) => T.maximum(T.eigh(curvature).values, 0),

  toLaplaceSums(network, curvature, { view, selectWeights }) {
    const headIndices = selectWeights(indexWeights(createTemplate(network)));
    return { matrix: gatherSubmatrix(curvature, T.cast(view.read(headIndices), "int32")) };
  },
};
