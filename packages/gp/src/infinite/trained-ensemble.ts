// An infinite ensemble of infinitely wide networks, each trained by gradient flow for a time t (Lee et al., 2019).
import type { Representation, RepresentationFormat } from "@fsvi/model";
import { parseOptions } from "@fsvi/model/authoring";
import { kernelSchema, type StandardKernel } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { sampleCenteredGaussian } from "../common/expansion";
import { describeKernel, type KernelDetails } from "../common/kernel-details";
import { requireJointSize } from "../common/limits";
import { applyLink, type Link, linkSchema } from "../common/links";
import { flattenRows } from "../common/rows";
import { readRows, restoreKernel, storedKernelFields } from "../common/stored-kernel";

const TYPE = "trained-ensemble";

interface EnsembleModel {
  /** K, the covariance of the networks at initialisation. */
  readonly kernel: StandardKernel;
  /** Θ, the neural tangent kernel. */
  readonly tangent: StandardKernel;
  readonly x: Tensor;
  readonly y: Tensor;
  /** η t, the learning rate times the training time. */
  readonly time: number;
  readonly link: Link;
}

/** Θ⁻¹ (I − exp(−η t Θ)) on the training rows, by an eigendecomposition. */
function integrateGradientFlow(tangentGram: Tensor, time: number): Tensor {
  const { values, vectors } = T.eigh(tangentGram);
  const rates = T.maximum(values, T.add(T.mul(T.max(values), 1e-14), 1e-300));
  const integrals = T.div(T.expm1(T.mul(rates, -time)), T.neg(rates));
  return T.matmul(T.mul(vectors, integrals), T.transpose(vectors));
}

/**
 * With the gain A = Θ(x, X) Θ⁻¹ (I − exp(−η t Θ)), a member is its initial function f plus A (y − f(X)). So the
 * mean is A y, and the covariance is k(x, x) + H Aᵀ + A Hᵀ with H = ½ A K − k(x, X).
 */
export function trainedEnsemble(model: EnsembleModel): Representation<KernelDetails> {
  const { kernel, tangent, x, y, time, link } = model;
  const { flow, gram } = T.jit(() => ({
    flow: integrateGradientFlow(tangent.gram(x), time),
    gram: kernel.gram(x),
  }))();

  function computeTerms(rows: Tensor) {
    const gain = T.matmul(tangent.gram(rows, x), flow);
    return {
      gain,
      mean: T.matmul(gain, y),
      halfTerm: T.sub(T.mul(T.matmul(gain, gram), 0.5), kernel.gram(rows, x)),
    };
  }

  const predict = T.jit((rows: Tensor) => {
    const { gain, mean, halfTerm } = computeTerms(rows);
    const varianceChange = T.mul(T.sum(T.mul(halfTerm, gain), 1), 2);
    const variance = T.relu(T.add(kernel.diagonal(rows), varianceChange));
    return {
      mean: T.expandDims(mean, 0),
      variance: T.broadcastTo(T.expandDims(variance, 1), [1, ...mean.shape]),
    };
  });

  function sample(inputs: Tensor, sampleCount: number, key: Key): Tensor {
    const rows = flattenRows(inputs);
    requireJointSize(rows);
    if (rows.shape[0] === 0) return T.zeros([sampleCount, 0, y.shape[1]]);
    const { gain, mean, halfTerm } = computeTerms(rows);
    const crossTerm = T.matmul(halfTerm, T.transpose(gain));
    const covariance = T.add(kernel.gram(rows), T.add(crossTerm, T.transpose(crossTerm)));
    const shape = [sampleCount, ...mean.shape];
    return T.add(mean, sampleCenteredGaussian(covariance, kernel.diagonal(rows), shape, key));
  }

  return {
    ...applyLink(link, (inputs) => predict(flattenRows(inputs)), sample),
    details: describeKernel(kernel),
    store: () => ({
      type: TYPE,
      config: {
        kernel: kernel.userKernel.toJSON(),
        tangent: tangent.userKernel.toJSON(),
        unit: kernel.varianceUnit,
        rows: x.shape[0],
        time,
        link,
      },
      tensors: { x, y },
    }),
  };
}

const configSchema = z.object({
  ...storedKernelFields,
  tangent: kernelSchema,
  rows: z.int().positive().max(10_000),
  time: z.number().min(0),
  link: linkSchema,
});

export const trainedEnsembleFormat: RepresentationFormat<KernelDetails> = {
  type: TYPE,
  restore(reader) {
    const config = parseOptions(TYPE, configSchema, reader.config);
    const { unit, rows, time, link } = config;
    return trainedEnsemble({
      kernel: restoreKernel(reader, config.kernel, unit),
      tangent: restoreKernel(reader, config.tangent, unit),
      x: readRows(reader, "x", rows),
      y: reader.tensor("y", [rows, reader.latents], "float64"),
      time,
      link,
    });
  },
};
