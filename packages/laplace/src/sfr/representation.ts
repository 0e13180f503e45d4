import type { Representation, RepresentationFormat, Units } from "@fsvi/model";
import {
  count,
  namedWeights,
  positive,
  predictiveSamplesOption,
  readNetwork,
  readStatistics,
  readWeights,
  byChunks,
  finished,
} from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Eigendecomposition, Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { added, total } from "../jacobian/factors";
import { requireEntries } from "../limits";
import { drawJointly, inUserUnits, requireJoint } from "../posterior/joint";
import { latentOf } from "../posterior/links";
import type { LaplaceDetails } from "../posterior/representation";
import { between, type Duals, InducingKernel } from "./dual";

const TYPE = "sparse-dual";

export const meanOption = z
  .enum(["process", "network", "printed"])
  .default("process")
  .describe(
    "The sparse process's mean; the network's own, which updates cannot move; or the paper's eq. 12, which holds only at an exact optimum.",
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

/** One decomposition of the curvature serves every prior precision. */
export function sparseRepresentation(
  units: Units,
  state: SparseState,
  eigen: Eigendecomposition = T.eigh(state.duals.curvature),
): Representation<LaplaceDetails> {
  const { kernel, duals, priorPrecision, mean: meanKind, curvatureFloor, samples, key } = state;
  const { architecture, weights, points, jitter } = kernel;
  const rotation = T.transpose(eigen.vectors, [0, 2, 1]);
  const variances = T.expandDims(T.div(1, T.add(T.maximum(eigen.values, 0), priorPrecision)), -1);
  const rotated = (vector: Tensor) => T.matmul(rotation, T.expandDims(vector, -1));
  const coefficients =
    meanKind === "printed"
      ? T.div(rotated(duals.residual), priorPrecision)
      : T.mul(rotated(duals.target), variances);

  const at = (x: Tensor) => {
    const { output, jacobian } = kernel.at(x);
    const b = T.matmul(rotation, kernel.features(jacobian));
    return {
      jacobian,
      b,
      mean: meanKind === "network" ? output : T.transpose(T.sum(T.mul(b, coefficients), 1)),
    };
  };
  const moments = T.jit((x: Tensor) => {
    const { jacobian, b, mean } = at(x);
    const prior = total(
      jacobian.map(({ a, g }) => T.mul(T.sum(T.square(g), 2), T.sum(T.square(a), 1))),
    );
    const unseen = T.div(T.maximum(T.sub(prior, T.sum(T.square(b), 1)), 0), priorPrecision);
    const variance = T.transpose(T.add(unseen, T.sum(T.mul(T.square(b), variances), 1)));
    return { mean, covariance: T.mul(T.expandDims(variance, 1), T.eye(architecture.outputs)) };
  });
  const joint = T.jit((x: Tensor) => {
    requireJoint(x.shape[0]);
    requireEntries(
      `Functions at ${x.shape[0]} rows together`,
      x.shape[0] * (kernel.rowCost + architecture.outputs * x.shape[0]),
      "Ask for fewer rows at a time.",
    );
    const { jacobian, b, mean } = at(x);
    const inner = (features: Tensor) => T.gram(T.transpose(features, [0, 2, 1]));
    return {
      mean,
      covariance: T.add(
        T.div(T.sub(between(jacobian, jacobian), inner(b)), priorPrecision),
        inner(T.mul(b, T.sqrt(variances))),
      ),
    };
  });

  return {
    latent: (x, gaussian) =>
      latentOf(
        byChunks(x, kernel.rowCost, moments),
        { predictive: "sampled", samples, key },
        gaussian,
      ),
    sample(x, draws, source) {
      if (x.shape[0] === 0) return T.zeros([draws, 0, architecture.outputs]);
      const { mean, covariance } = joint(x);
      return T.add(mean, drawJointly(covariance, [draws, ...mean.shape], source));
    },
    update: (x, y, likelihood, noise) =>
      sparseRepresentation(units, {
        ...state,
        duals: added(
          duals,
          finished(kernel.duals({ likelihood, noise }, { x, y }, curvatureFloor)),
        ),
      }),
    jitter: jitter + kernel.extraJitter,
    details: {
      ...inUserUnits(units, architecture.outputs, (x, output, other) =>
        T.mul(T.unstack(joint(x).covariance)[output], Number(output === other)),
      ),
      priorPrecision: [priorPrecision],
    },
    store: () => ({
      type: TYPE,
      config: {
        network: architecture.network.toJSON(),
        points: points.shape[0],
        jitter,
        priorPrecision,
        mean: meanKind,
        curvatureFloor,
        samples,
      },
      tensors: {
        ...namedWeights("weights", weights),
        ...namedWeights("statistics", architecture.statistics),
        points,
        ...duals,
        key,
      },
    }),
  };
}

export const sparseFormat: RepresentationFormat<LaplaceDetails> = {
  type: TYPE,
  restore(reader) {
    const { architecture, settings } = readNetwork(reader, {
      points: count,
      jitter: positive,
      priorPrecision: positive,
      mean: meanOption,
      curvatureFloor: z.number().min(0),
      samples: predictiveSamplesOption,
    });
    const { points, jitter, ...rest } = settings;
    const kernel = new InducingKernel(
      architecture.withStatistics(readStatistics(reader, architecture)),
      readWeights(reader, "weights", architecture),
      reader.tensor("points", [points, ...architecture.inputShape], architecture.dtype),
      jitter,
    );
    const read = (name: string, ...more: number[]) =>
      reader.tensor(name, [architecture.outputs, points, ...more], "float64");
    const duals = {
      curvature: read("curvature", points),
      target: read("target"),
      residual: read("residual"),
    };
    return sparseRepresentation(reader, {
      ...rest,
      kernel,
      duals,
      key: reader.tensor("key", [2], "int32"),
    });
  },
};
