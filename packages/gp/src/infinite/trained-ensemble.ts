// Infinitely many infinitely wide networks, each trained by gradient flow for a time t (Lee et al., 2019).
import type { Representation, RepresentationFormat } from "@fsvi/model";
import { count, parseOptions } from "@fsvi/model/internal";
import { kernelSchema } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { drawJointly } from "../common/expansion";
import { type Link, linked, linkSchema } from "../common/links";
import {
  type KernelDetails,
  kernelDetails,
  requireJoint,
  storedKernel,
  widthOf,
} from "../common/representation";
import { asRows, rowScaling, StandardKernel } from "../common/standard-kernel";

const TYPE = "trained-ensemble";

interface Parts {
  readonly kernel: StandardKernel;
  readonly tangent: StandardKernel;
  readonly x: Tensor;
  readonly y: Tensor;
  /** η t. */
  readonly time: number;
  readonly link: Link;
}

/** With A = Θ(x, X) Θ⁻¹ (I − exp(−η t Θ)), a member is its starting function f plus A (y − f(X)). */
export function trainedEnsemble({
  kernel,
  tangent,
  x,
  y,
  time,
  link,
}: Parts): Representation<KernelDetails> {
  const { progress, gram } = T.jit(() => {
    const { values, vectors } = T.eigh(tangent.gram(x));
    const rates = T.maximum(values, T.add(T.mul(T.max(values), 1e-14), 1e-300));
    return {
      progress: T.matmul(
        T.mul(vectors, T.div(T.expm1(T.mul(rates, -time)), T.neg(rates))),
        T.transpose(vectors),
      ),
      gram: kernel.gram(x),
    };
  })();
  const termsAt = (rows: Tensor) => {
    const reach = T.matmul(tangent.gram(rows, x), progress);
    return {
      reach,
      mean: T.matmul(reach, y),
      half: T.sub(T.mul(T.matmul(reach, gram), 0.5), kernel.gram(rows, x)),
    };
  };
  const marginals = T.jit((rows: Tensor) => {
    const { reach, mean, half } = termsAt(rows);
    const variance = T.relu(T.add(kernel.diagonal(rows), T.mul(T.sum(T.mul(half, reach), 1), 2)));
    return {
      mean: T.expandDims(mean, 0),
      variance: T.broadcastTo(T.expandDims(variance, 1), [1, ...mean.shape]),
    };
  });
  const sample: Representation["sample"] = (inputs, draws, key) => {
    const rows = asRows(inputs);
    requireJoint(rows);
    if (rows.shape[0] === 0) return T.zeros([draws, 0, y.shape[1]]);
    const { reach, mean, half } = termsAt(rows);
    const across = T.matmul(half, T.transpose(reach));
    return T.add(
      mean,
      drawJointly(
        T.add(kernel.gram(rows), T.add(across, T.transpose(across))),
        kernel.diagonal(rows),
        [draws, ...mean.shape],
        key,
      ),
    );
  };
  return {
    ...linked(link, (inputs) => marginals(asRows(inputs)), sample),
    details: kernelDetails([{ kernel, params: {} }], 1),
    store: () => ({
      type: TYPE,
      config: {
        kernel: kernel.own.toJSON(),
        tangent: tangent.own.toJSON(),
        unit: kernel.unit,
        rows: x.shape[0],
        time,
        link,
      },
      tensors: { x, y },
    }),
  };
}

const schema = z.object({
  ...storedKernel,
  tangent: kernelSchema,
  rows: count.max(10_000),
  time: z.number().min(0),
  link: linkSchema,
});

export const trainedEnsembleFormat: RepresentationFormat<KernelDetails> = {
  type: TYPE,
  restore(reader) {
    const { unit, rows, ...config } = parseOptions(TYPE, schema, reader.config);
    const [kernel, tangent] = [config.kernel, config.tangent].map(
      (own) => new StandardKernel(own, rowScaling(reader), unit),
    );
    return trainedEnsemble({
      ...config,
      kernel,
      tangent,
      x: reader.tensor("x", [rows, widthOf(reader)], "float64"),
      y: reader.tensor("y", [rows, reader.latents], "float64"),
    });
  },
};
