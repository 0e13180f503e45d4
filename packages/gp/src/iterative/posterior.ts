// A mixture of Gaussian processes that are known by their weights K⁻¹μ, so that nothing n × n is held.
import type { Representation, RepresentationFormat } from "@fsvi/model";
import {
  byChunks,
  count,
  finished,
  mapInTurn,
  namedTensors,
  parseOptions,
  readTree,
} from "@fsvi/model/internal";
import type { KernelParams } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { factorAt } from "../common/expansion";
import { type Link, linked, linkSchema } from "../common/links";
import { priorPaths } from "../common/pathwise";
import {
  drawsLike,
  type KernelDetails,
  kernelDetails,
  storedKernel,
  widthOf,
} from "../common/representation";
import { asRows, rowScaling, StandardKernel } from "../common/standard-kernel";
import { columnOf, Solver, solverOptions } from "./conditioning";
import { productsOf, systemOf } from "./system";

const TYPE = "iterative-gp";

export const settingsSchema = z.object({
  ...solverOptions,
  varianceNeighbors: z
    .union([count.max(2000), z.literal("all")])
    .default(200)
    .describe(
      'A variance is conditioned on this many nearby rows, which can only overstate it. "all" is exact, for a solve at each predicted row.',
    ),
});

export interface Processes {
  readonly kernel: StandardKernel;
  /** Those that differ between the draws, with a first axis over them. */
  readonly params: KernelParams;
  readonly x: Tensor;
  /** Both draws × n × functions. */
  readonly weights: Tensor;
  readonly scales: Tensor;
}

/** The most correlated row in each of `groups` interleaved groups. They are not quite the nearest, and take one pass to find. */
function nearby(correlations: Tensor, groups: number): Tensor {
  const [rows, total] = correlations.shape;
  const depth = Math.ceil(total / groups);
  const best = T.argmax(
    T.reshape(
      T.pad(
        correlations,
        [
          [0, 0],
          [0, depth * groups - total],
        ],
        -Infinity,
      ),
      [rows, depth, groups],
    ),
    1,
  );
  return T.add(T.mul(best, groups), T.arange(groups));
}

export function iterativePosterior(
  processes: Processes,
  link: Link,
  given: z.output<typeof settingsSchema>,
): Representation<KernelDetails> {
  const { kernel, params, x, weights, scales } = processes;
  const settings = settingsSchema.parse(given);
  const [draws, rows, latents] = weights.shape;
  const products = productsOf(kernel, x);
  const { varianceNeighbors } = settings;
  const drawAt = (h: number) => T.treeMap((all) => T.gather(all, h), { params, weights, scales });
  type Draw = ReturnType<typeof drawAt>;

  const expanded = T.jit((own: KernelParams, some: Tensor, by: Tensor) =>
    T.matmul(kernel.withParams(own).gram(some, x), by),
  );
  const bounded = T.jit((own: Draw, some: Tensor) => {
    const k = kernel.withParams(own.params);
    const across = k.gram(some, x);
    const picks = nearby(
      T.div(T.abs(across), T.sqrt(T.add(k.diagonal(x), 1e-300))),
      Math.min(varianceNeighbors as number, rows),
    );
    const explained = mapInTurn(
      ([row, near]: Tensor[]) => {
        const factor = factorAt(
          k,
          T.gather(x, near),
          T.transpose(T.div(1, T.square(T.gather(own.scales, near)))),
        );
        return T.sum(
          T.square(T.solveTriangular(factor, T.expandDims(T.gather(row, near), 1))),
          [1, 2],
        );
      },
      [across, picks],
    );
    return T.relu(T.sub(T.expandDims(k.diagonal(some), 1), explained));
  });

  /** (K + S⁻²)⁻¹ b for each function's own right-hand sides. */
  function solved(own: Draw, sideOf: (latent: number, scale: Tensor) => Tensor): Tensor[] {
    const solver = new Solver(settings, T.randomKey(0));
    const at = products.at(own.params);
    return Array.from({ length: latents }, (_, i) => {
      const scale = columnOf(own.scales, i);
      const solution = finished(solver.of(systemOf(at, x, scale))(T.mul(scale, sideOf(i, scale))));
      if (solver.warnings.length > 0) throw new T.NumericalError(solver.warnings[0]);
      return T.mul(scale, solution);
    });
  }
  function exact(own: Draw, some: Tensor): Tensor {
    const k = kernel.withParams(own.params);
    const across = k.gram(x, some);
    return T.stack(
      solved(own, () => across).map((solution) =>
        T.relu(T.sub(k.diagonal(some), T.sum(T.mul(across, solution), 0))),
      ),
      1,
    );
  }

  const marginals = (inputs: Tensor) => {
    const each = Array.from({ length: draws }, (_, h) => {
      const own = drawAt(h);
      return byChunks(asRows(inputs), 4 * rows, (some) => ({
        mean: expanded(own.params, some, own.weights),
        variance: (varianceNeighbors === "all" ? exact : bounded)(own, some),
      }));
    });
    return T.treeMap((...parts) => T.stack(parts), each[0], ...each.slice(1));
  };
  function pathsAt(h: number, at: Tensor, total: number, key: Key): Tensor {
    const own = drawAt(h);
    const priors = Array.from({ length: latents }, (_, i) =>
      priorPaths(kernel.withParams(own.params), total, T.foldIn(key, 2 * i)),
    );
    const missed = solved(own, (i, scale) =>
      T.add(priors[i](x), T.div(T.randomNormal(T.foldIn(key, 2 * i + 1), [rows, total]), scale)),
    );
    const paths = missed.map((part, i) => {
      const by = T.sub(columnOf(own.weights, i), part);
      return T.transpose(
        T.add(
          priors[i](at),
          byChunks(at, 4 * rows, (some) => expanded(own.params, some, by)),
        ),
      );
    });
    return T.stack(paths, 2);
  }
  const sample: Representation["sample"] = (inputs, total, key) => {
    const picks = [...T.randomInt(T.foldIn(key, -1), draws, [total]).data()];
    return T.concat(
      [...new Set(picks)].map((h) =>
        pathsAt(h, asRows(inputs), picks.filter((pick) => pick === h).length, T.foldIn(key, h)),
      ),
    );
  };

  return {
    ...linked(link, marginals, sample),
    details: kernelDetails([processes], draws),
    store: () => ({
      type: TYPE,
      config: {
        kernel: kernel.own.toJSON(),
        unit: kernel.unit,
        sampled: Object.keys(params),
        draws,
        rows,
        link,
        settings,
      },
      tensors: { x, weights, scales, ...namedTensors("params", params) },
    }),
  };
}

const schema = z.object({
  ...storedKernel,
  sampled: z.array(z.string()),
  draws: count,
  rows: count,
  link: linkSchema,
  settings: settingsSchema,
});

export const iterativeFormat: RepresentationFormat<KernelDetails> = {
  type: TYPE,
  restore(reader) {
    const { kernel, unit, sampled, draws, rows, link, settings } = parseOptions(
      TYPE,
      schema,
      reader.config,
    );
    const [weights, scales] = ["weights", "scales"].map((name) =>
      reader.tensor(name, [draws, rows, reader.latents], "float64"),
    );
    const x = reader.tensor("x", [rows, widthOf(reader)], "float64");
    const params = readTree(reader, "params", drawsLike(kernel, sampled, draws));
    return iterativePosterior(
      { kernel: new StandardKernel(kernel, rowScaling(reader), unit), params, x, weights, scales },
      link,
      settings,
    );
  },
};
