import type { Representation, RepresentationFormat } from "@fsvi/model";
import { byChunks, count, namedTensors, parseOptions, positive } from "@fsvi/model/internal";
import { kernelSchema } from "@fsvi/priors/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { type Link, linked, linkSchema } from "../common/links";
import { priorPaths } from "../common/pathwise";
import { type KernelDetails, kernelDetails, storedKernel, widthOf } from "../common/representation";
import { asRows, rowScaling, StandardKernel } from "../common/standard-kernel";
import { givenOwn, type Inducing, interpolation, neighborsOf } from "./local";

const TYPE = "nearest-inducing";

interface Parts {
  readonly kernel: StandardKernel;
  /** What the neighbours are chosen by. */
  readonly ranking: StandardKernel;
  readonly q: Inducing;
  readonly neighbors: number;
  readonly jitter: number;
  readonly link: Link;
}

export function localPosterior({
  kernel,
  ranking,
  q,
  neighbors,
  jitter,
  link,
}: Parts): Representation<KernelDetails> {
  const [size, latents] = q.mean.shape;
  const cost = size * (2 + (q.spread.rank === 3 ? neighbors * latents : 0)) + 4 * neighbors ** 2;
  const setsAt = (x: Tensor) => neighborsOf(ranking, q.points, x, neighbors);
  const marginals = T.jit((x: Tensor) => {
    const { mean, variance } = givenOwn(kernel, q, setsAt(x), x, jitter);
    return { mean: T.expandDims(mean, 0), variance: T.expandDims(variance, 0) };
  });
  const interpolated = T.jit((x: Tensor, values: Tensor) =>
    T.vmap((active: Tensor, row: Tensor) =>
      T.matmul(
        T.squeeze(
          interpolation(kernel, T.gather(q.points, active), T.expandDims(row, 0), jitter).weights,
          1,
        ),
        T.gather(values, active),
      ),
    )(setsAt(x), x),
  );
  // A function from the prior, moved to one draw of all the inducing values by each row's own neighbours.
  const sample: Representation["sample"] = (inputs, draws, key) => {
    const x = asRows(inputs);
    const [priorKey, valueKey] = T.splitKey(key);
    if (x.shape[0] === 0) return T.zeros([draws, 0, latents]);
    const prior = priorPaths(kernel, latents * draws, priorKey);
    const normals = T.randomNormal(valueKey, [latents, size, draws]);
    const spread =
      q.spread.rank === 3
        ? T.matmul(T.tril(q.spread), normals)
        : T.mul(T.expandDims(T.exp(q.spread), 2), normals);
    const missed = T.sub(
      T.reshape(T.add(T.expandDims(q.mean, 2), T.moveAxis(spread, 0, 1)), [size, -1]),
      prior(q.points),
    );
    const f = T.add(
      prior(x),
      byChunks(x, cost, (some) => interpolated(some, missed)),
    );
    return T.moveAxis(T.reshape(f, [x.shape[0], latents, draws]), 2, 0);
  };
  return {
    ...linked(link, (x) => byChunks(asRows(x), cost, marginals, 1), sample),
    details: kernelDetails([{ kernel, params: {} }], 1),
    store: () => ({
      type: TYPE,
      config: {
        kernel: kernel.own.toJSON(),
        ranking: ranking.own.toJSON(),
        unit: kernel.unit,
        points: size,
        diagonal: q.spread.rank === 2,
        neighbors,
        jitter,
        link,
      },
      tensors: namedTensors("inducing", q),
    }),
  };
}

const schema = z.object({
  ...storedKernel,
  ranking: kernelSchema,
  points: count,
  diagonal: z.boolean(),
  neighbors: count,
  jitter: positive,
  link: linkSchema,
});

export const localFormat: RepresentationFormat<KernelDetails> = {
  type: TYPE,
  restore(reader) {
    const { points: size, diagonal, unit, ...config } = parseOptions(TYPE, schema, reader.config);
    const read = (name: string, ...shape: number[]) =>
      reader.tensor(`inducing.${name}`, shape, "float64");
    const [kernel, ranking] = [config.kernel, config.ranking].map(
      (own) => new StandardKernel(own, rowScaling(reader), unit),
    );
    const q = {
      points: read("points", size, widthOf(reader)),
      mean: read("mean", size, reader.latents),
      spread: read("spread", reader.latents, size, ...(diagonal ? [] : [size])),
    };
    return localPosterior({ ...config, kernel, ranking, q });
  },
};
