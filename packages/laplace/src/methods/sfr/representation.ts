import type { Representation, RepresentationFormat, Stored, Units } from "@fsvi/model";
import {
  commonOptions,
  mapChunks,
  nameTensors,
  readNetwork,
  runWorkSync,
} from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Eigendecomposition, Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { requireEntries } from "../../common/limits";
import { addTrees, sumTensors } from "../../common/tensors";
import { tangentKernel } from "../../jacobian/factors";
import { drawJointly, exposeCovariance, requireJointSize } from "../../posterior/joint";
import { applyLink } from "../../posterior/links";
import type { LaplaceDetails } from "../../posterior/representation";
import { type Duals, InducingKernel } from "./dual";

const FORMAT_TYPE = "sparse-dual";

export const meanOption = z
  .enum(["process", "network", "printed"])
  .default("process")
  .describe(
    "The predictive mean: that of the sparse Gaussian process; the network's own, which updates cannot move; or the paper's eq. 12, which holds only at an exact optimum.",
  );

export interface SparseState {
  readonly kernel: InducingKernel;
  readonly duals: Duals;
  readonly priorPrecision: number;
  readonly mean: z.output<typeof meanOption>;
  readonly curvatureFloor: number;
  readonly samples: number;
  readonly key: Key;
}

/** The sparse Gaussian process's predictions, computed in the eigenvectors of the whitened curvature. */
function compilePredictions(state: SparseState, eigen: Eigendecomposition) {
  const { kernel, duals, priorPrecision } = state;
  const { outputs } = kernel.architecture;
  const rotation = T.transpose(eigen.vectors, [0, 2, 1]);
  const rotate = (vector: Tensor) => T.matmul(rotation, T.expandDims(vector, -1));
  // The posterior of each rotated feature's coefficient.
  const variances = T.expandDims(T.div(1, T.add(T.maximum(eigen.values, 0), priorPrecision)), -1);
  const coefficients =
    state.mean === "printed"
      ? T.div(rotate(duals.residual), priorPrecision)
      : T.mul(rotate(duals.target), variances);

  function projectRows(x: Tensor) {
    const { output, jacobian } = kernel.linearize(x);
    const features = T.matmul(rotation, kernel.computeFeatures(jacobian));
    const mean =
      state.mean === "network" ? output : T.transpose(T.sum(T.mul(features, coefficients), 1));
    return { jacobian, features, mean };
  }

  // Each variance has two parts: the prior's that the inducing points do not explain, and the posterior's of the rest.
  const predictMoments = T.jit((x: Tensor) => {
    const { jacobian, features, mean } = projectRows(x);
    const kernelDiagonal = sumTensors(
      jacobian.map(({ a, g }) => T.mul(T.sum(T.square(g), 2), T.sum(T.square(a), 1))),
    );
    const nystromError = T.maximum(T.sub(kernelDiagonal, T.sum(T.square(features), 1)), 0);
    const unexplained = T.div(nystromError, priorPrecision);
    const explained = T.sum(T.mul(T.square(features), variances), 1);
    const variance = T.transpose(T.add(unexplained, explained));
    return { mean, covariance: T.mul(T.expandDims(variance, 1), T.eye(outputs)) };
  });

  /** The covariance is outputs × n × n. */
  const predictJointly = T.jit((x: Tensor) => {
    const rows = x.shape[0];
    requireJointSize(rows);
    requireEntries(
      `Functions at ${rows} rows together`,
      rows * (kernel.rowCost + outputs * rows),
      "Ask for fewer rows at a time.",
    );
    const { jacobian, features, mean } = projectRows(x);
    const computeGram = (columns: Tensor) => T.gram(T.transpose(columns, [0, 2, 1]));
    const nystromError = T.sub(tangentKernel(jacobian, jacobian), computeGram(features));
    const unexplained = T.div(nystromError, priorPrecision);
    const explained = computeGram(T.mul(features, T.sqrt(variances)));
    return { mean, covariance: T.add(unexplained, explained) };
  });

  return { predictMoments, predictJointly };
}

function storeSparseState(state: SparseState): Stored {
  const { kernel, duals, priorPrecision, mean, curvatureFloor, samples, key } = state;
  const { architecture, weights, points, jitter } = kernel;
  return {
    type: FORMAT_TYPE,
    config: {
      network: architecture.network.toJSON(),
      points: points.shape[0],
      jitter,
      priorPrecision,
      mean,
      curvatureFloor,
      samples,
    },
    tensors: {
      ...nameTensors("weights", weights),
      ...nameTensors("statistics", architecture.statistics),
      points,
      ...duals,
      key,
    },
  };
}

/** @param eigen - The eigendecomposition of the dual curvature. One serves every prior precision. */
export function sparseRepresentation(
  units: Units,
  state: SparseState,
  eigen: Eigendecomposition = T.eigh(state.duals.curvature),
): Representation<LaplaceDetails> {
  const { kernel, duals, priorPrecision, curvatureFloor } = state;
  const { outputs } = kernel.architecture;
  const { predictMoments, predictJointly } = compilePredictions(state, eigen);
  const link = { predictive: "sampled", samples: state.samples, key: state.key } as const;

  function computeCovariance(x: Tensor, output: number, other: number): Tensor {
    const covariance = T.unstack(predictJointly(x).covariance)[output];
    // Different outputs are independent.
    return T.mul(covariance, output === other ? 1 : 0);
  }

  return {
    latent: (x, isGaussian) =>
      applyLink(mapChunks(x, kernel.rowCost, predictMoments), link, isGaussian),
    sample(x, draws, key) {
      if (x.shape[0] === 0) return T.zeros([draws, 0, outputs]);
      const { mean, covariance } = predictJointly(x);
      return T.add(mean, drawJointly(covariance, [draws, ...mean.shape], key));
    },
    update(x, y, likelihood, likelihoodParams) {
      const newDuals = runWorkSync(
        kernel.sumDuals({ likelihood, likelihoodParams }, { x, y }, curvatureFloor),
      );
      return sparseRepresentation(units, { ...state, duals: addTrees(duals, newDuals) });
    },
    jitter: kernel.jitter + kernel.extraJitter,
    details: {
      ...exposeCovariance(units, outputs, computeCovariance),
      priorPrecision: [priorPrecision],
    },
    store: () => storeSparseState(state),
  };
}

export const sparseFormat: RepresentationFormat<LaplaceDetails> = {
  type: FORMAT_TYPE,
  restore(reader) {
    const { architecture, settings, readWeights } = readNetwork(reader, {
      points: z.int().positive(),
      jitter: z.number().positive(),
      priorPrecision: z.number().positive(),
      mean: meanOption,
      curvatureFloor: z.number().min(0),
      samples: commonOptions.predictiveSamples,
    });
    const { points, jitter, ...rest } = settings;
    const kernel = new InducingKernel(
      architecture,
      readWeights("weights"),
      reader.tensor("points", [points, ...architecture.inputShape], architecture.dtype),
      jitter,
    );
    const readDual = (name: string, ...trailingShape: number[]) =>
      reader.tensor(name, [architecture.outputs, points, ...trailingShape], "float64");
    const duals = {
      curvature: readDual("curvature", points),
      target: readDual("target"),
      residual: readDual("residual"),
    };
    return sparseRepresentation(reader, {
      ...rest,
      kernel,
      duals,
      key: reader.tensor("key", [2], "int32"),
    });
  },
};
