import { lbfgs, OptionError } from "@fsvi/model";
import { component, NOISE_FLOOR, parseOptions, positive } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { logEvidence } from "../evidence";
import type { Kernel } from "../kernels/kernel";
import { rbf } from "../kernels/stationary";
import { gaussianFunctions, type GaussianPrior } from "./prior";

/** Options of {@link helmholtzPrior}. Each field has an RBF kernel, whose scales default to 1. */
export interface HelmholtzOptions {
  /** Of Φ, which gives the flow its divergence. */
  potential?: { variance?: number; lengthscale?: number };
  /** Of Ψ, which gives it its curl. */
  stream?: { variance?: number; lengthscale?: number };
  /** Whether to maximise the evidence of up to 300 rows, starting from those. Defaults to true. */
  optimize?: boolean;
}

const field = z
  .strictObject({ variance: positive.default(1), lengthscale: positive.default(1) })
  .prefault({});
const schema = z.strictObject({
  potential: field,
  stream: field,
  optimize: z.boolean().default(true),
});

const MAX_ROWS = 300;

/** Each entry of a Gram matrix reads one row of each side, so moving all rows at once differentiates them all. */
function covarianceOf([potential, stream]: readonly Kernel[], x: Tensor): Tensor {
  const along = (axis: number) => T.broadcastTo(T.oneHot(axis, 2), x.shape);
  const slopes = (kernel: Kernel, p: number, q: number) =>
    T.jvp((a: Tensor) => T.jvp((b: Tensor) => kernel.gram(a, b), x, along(q))[1], x, along(p))[1];
  const block = (p: number, q: number) =>
    T.add(slopes(potential, p, q), T.mul(slopes(stream, 1 - p, 1 - q), p === q ? 1 : -1));
  return T.concat([0, 1].map((p) => T.concat([block(p, 0), block(p, 1)], 1)));
}

/**
 * A flow in the plane, f = grad Φ + rot Ψ, where Φ and Ψ are independent Gaussian processes
 * (Berlinghieri et al., 2023). It correlates the two outputs, and needs `standardize: false`. With a
 * small variance for the potential, the flow is nearly incompressible.
 */
export function helmholtzPrior(options?: HelmholtzOptions): GaussianPrior {
  const parsed = parseOptions("helmholtzPrior", schema, options);
  return {
    ...component("prior", "helmholtz", parsed),
    isGaussian: true,
    async fit(problem, { key, monitor }) {
      if (
        `${problem.inputShape}` !== "2" ||
        problem.latents !== 2 ||
        problem.likelihood.task !== "regression"
      ) {
        throw new OptionError("The helmholtz prior is for two numeric outputs of two inputs.");
      }
      if (problem.standardize)
        throw new OptionError(
          "The helmholtz prior needs standardize: false, since scaling the axes apart would bend the flow.",
        );
      const given = [rbf(parsed.potential), rbf(parsed.stream)];
      const withParams = (params: ReturnType<Kernel["params"]>[]) =>
        given.map((kernel, i) => kernel.withParams(params[i]));
      let kernels = given;
      if (parsed.optimize) {
        const rows = T.slice(
          T.randomPermutation(key, problem.x.shape[0]),
          0,
          Math.min(problem.x.shape[0], MAX_ROWS),
        );
        const x = T.gather(problem.x, rows);
        const y = T.reshape(T.transpose(T.gather(problem.y, rows)), [-1, 1]);
        const start = {
          fields: given.map((kernel) => kernel.params()),
          logNoise: T.log(T.add(T.mul(T.mean(T.square(y)), 0.1), NOISE_FLOOR)),
        };
        const { params } = await lbfgs(
          ({ fields, logNoise }: typeof start) =>
            T.div(
              logEvidence(
                covarianceOf(withParams(fields), x),
                y,
                T.add(T.exp(logNoise), NOISE_FLOOR),
              ),
              -y.size,
            ),
          start,
          {
            maxIterations: 50,
            onEvaluation: (step, loss) =>
              monitor.report({ phase: "fitting the prior", step, steps: 50, loss }),
          },
        );
        kernels = withParams(params.fields);
      }
      return { kernels, ...gaussianFunctions((x) => T.expandDims(covarianceOf(kernels, x), 0), 2) };
    },
  };
}
