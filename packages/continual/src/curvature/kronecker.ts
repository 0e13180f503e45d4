import { createDesign, sumTensors } from "@fsvi/laplace/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { MultiHeadNetwork } from "../core/multi-head";
import {
  assignOutputGroups,
  dropCrossTerms,
  gaussNewtonChoices,
  type Structure,
} from "./structure";

/**
 * One layer's block of G, as (inputs / rows) ⊗ outputs. Tasks are summed factor by factor, so the
 * size stays the same. The field names are those of saved tensors.
 */
interface Factors {
  readonly inputs: Tensor;
  readonly outputs: Tensor;
  readonly rows: Tensor;
}

interface KroneckerCurvature {
  /** A block for each shared layer. */
  readonly shared: readonly Factors[];
  /** A block for each head's last layer. */
  readonly heads: readonly Factors[];
}

const choices = gaussNewtonChoices({ type: "kronecker", damping: "none", jointBias: true });

function createHeadView(network: MultiHeadNetwork, head: number) {
  const { view, structure } = createDesign(network.architectures[head], choices);
  // Throws if the factors would be too large.
  structure.layout(0);
  return view;
}

/** From a list of layers for each head, to the shared layers and each head's last one. */
const splitLayers = <Layer>(layersByHead: readonly Layer[][]) => ({
  shared: layersByHead[0].slice(0, -1),
  heads: layersByHead.map((layers) => layers[layers.length - 1]),
});

const averageInputFactor = ({ inputs, rows }: Factors) => T.div(inputs, T.maximum(rows, 1));

const computeEigenvalues = (factor: Tensor) => T.maximum(T.eigh(factor).values, 0);

/** vec(D)ᵀ (A ⊗ B) vec(D), for a step D in one layer's weights. */
function computeBlockQuadratic(a: Tensor, b: Tensor, step: Tensor): Tensor {
  const d = T.reshape(step, [a.shape[0], b.shape[0]]);
  // A and B are symmetric, so the gradient is 2 A D B. Written this way, it reuses the product.
  const product = T.stopGradient(T.matmul(T.matmul(a, d), b));
  return T.sum(T.mul(product, T.sub(T.mul(d, 2), T.stopGradient(d))));
}

/** G as a Kronecker product for each layer (K-FAC). */
export const kronecker: Structure<KroneckerCurvature> = {
  choices,

  init(network) {
    const blocksByHead = network.architectures.map((_, head) =>
      createHeadView(network, head).blocks.map(({ inputs, outputs }) => ({
        inputs: T.zeros([inputs, inputs]),
        outputs: T.zeros([outputs, outputs]),
        rows: T.scalar(0),
      })),
    );
    return splitLayers(blocksByHead);
  },

  grow(_, previous, zero, { head, sources }) {
    if (!sources) return { ...previous, heads: [...previous.heads, zero.heads[head]] };
    const block = previous.heads[head];
    const copied = T.gather(T.gather(block.outputs, [...sources]), [...sources], 1);
    const outputs = dropCrossTerms(copied, T.tensor(assignOutputGroups(sources)));
    return { ...previous, heads: previous.heads.with(head, { ...block, outputs }) };
  },

  add(_, previous, head, sums) {
    const addToBlock = ({ inputs, outputs, rows }: Factors, layer: number) => ({
      inputs: T.add(inputs, sums[`inputs.${layer}`]),
      outputs: T.add(outputs, sums[`outputs.${layer}`]),
      rows: T.add(rows, sums.rows),
    });
    const shared = previous.shared.map(addToBlock);
    const headBlock = addToBlock(previous.heads[head], shared.length);
    return { shared, heads: previous.heads.with(head, headBlock) };
  },

  bindQuadraticForm(network, curvature) {
    const factors = [...curvature.shared, ...curvature.heads].map((block) => ({
      a: T.cast(averageInputFactor(block), network.dtype),
      b: T.cast(block.outputs, network.dtype),
    }));
    const views = curvature.heads.map((_, head) => createHeadView(network, head));
    return (d) => {
      const stepsByHead = views.map((view, head) =>
        view.readBlocks(network.getHeadWeights(d, head)),
      );
      const { shared, heads } = splitLayers(stepsByHead);
      const steps = [...shared, ...heads];
      const terms = factors.map(({ a, b }, i) => computeBlockQuadratic(a, b, steps[i]));
      return T.cast(sumTensors(terms), "float64");
    };
  },

  eigenvalues({ shared, heads }) {
    const perBlock = [...shared, ...heads].map((block) => {
      const inputValues = computeEigenvalues(averageInputFactor(block));
      const outputValues = computeEigenvalues(block.outputs);
      return T.reshape(T.mul(T.expandDims(inputValues, 1), outputValues), [-1]);
    });
    return T.concat(perBlock);
  },

  toLaplaceSums(_, curvature, { head, view, rows }) {
    const sums: Record<string, Tensor> = { rows: T.scalar(rows) };
    for (const [layer, block] of [...curvature.shared, curvature.heads[head]].entries()) {
      const { outputs } = view.blocks[layer];
      sums[`inputs.${layer}`] = T.mul(averageInputFactor(block), rows);
      sums[`outputs.${layer}`] = T.slice(T.slice(block.outputs, 0, outputs), 0, outputs, 1);
    }
    return sums;
  },
};
