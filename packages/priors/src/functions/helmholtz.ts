import { type FitContext, lbfgs, OptionError, type Problem } from "@fsvi/model";
import { describeComponent, type Kernel, NOISE_FLOOR, parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { logEvidence } from "../kernels/evidence";
import { rbf } from "@fsvi/model/internal";
import { createGaussianProcess, type GaussianPrior } from "./prior";

/** The RBF kernel of one scalar field. */
interface FieldOptions {
  /** Its amplitude, squared. Defaults to 1. */
  variance?: number;
  /** In the units of the inputs. Defaults to 1. */
  lengthscale?: number;
}

/** Options of {@link helmholtzPrior}. */
export interface HelmholtzOptions {
  /** The kernel of Φ, which gives the flow its divergence. Defaults to unit scales. */
  potential?: FieldOptions;
  /** The kernel of Ψ, which gives it its curl. Defaults to unit scales. */
  stream?: FieldOptions;
  /** Whether to maximise the evidence of up to 300 rows, starting from those. Defaults to true. */
  optimize?: boolean;
}

const field = z
  .strictObject({
    variance: z.number().positive().default(1),
    lengthscale: z.number().positive().default(1),
  })
  .prefault({});
const schema = z.strictObject({
  potential: field,
  stream: field,
  optimize: z.boolean().default(true),
});

const MAX_ROWS = 300;

/** Each entry of a Gram matrix reads one row of each side, so moving all rows at once differentiates them all. */
function computeFlowCovariance([potential, stream]: readonly Kernel[], x: Tensor): Tensor {
  const unitShift = (axis: number) => T.broadcastTo(T.oneHot(axis, 2), x.shape);
  const differentiateGram = (kernel: Kernel, p: number, q: number) =>
    T.jvp(
      (a: Tensor) => T.jvp((b: Tensor) => kernel.gram(a, b), x, unitShift(q))[1],
      x,
      unitShift(p),
    )[1];
  const computeBlock = (p: number, q: number) =>
    T.add(
      differentiateGram(potential, p, q),
      T.mul(differentiateGram(stream, 1 - p, 1 - q), p === q ? 1 : -1),
    );
  return T.concat([0, 1].map((p) => T.concat([computeBlock(p, 0), computeBlock(p, 1)], 1)));
}

const MAX_ITERATIONS = 50;

/** Maximises the evidence of a random subset of the rows over both kernels and a noise variance. */
async function fitFields(
  given: readonly Kernel[],
  problem: Problem,
  { key, monitor }: FitContext,
): Promise<Kernel[]> {
  const total = problem.x.shape[0];
  const rows = T.slice(T.randomPermutation(key, total), 0, Math.min(total, MAX_ROWS));
  const x = T.gather(problem.x, rows);
  const y = T.reshape(T.transpose(T.gather(problem.y, rows)), [-1, 1]);
  const start = {
    fields: given.map((kernel) => kernel.params()),
    logNoise: T.log(T.add(T.mul(T.mean(T.square(y)), 0.1), NOISE_FLOOR)),
  };
  const toKernels = ({ fields }: typeof start) =>
    given.map((kernel, i) => kernel.withParams(fields[i]));
  const objective = (params: typeof start) => {
    const noiseVariance = T.add(T.exp(params.logNoise), NOISE_FLOOR);
    return T.div(
      logEvidence(computeFlowCovariance(toKernels(params), x), y, noiseVariance),
      -y.size,
    );
  };
  const { params } = await lbfgs(objective, start, {
    maxIterations: MAX_ITERATIONS,
    onEvaluation: (step, loss) =>
      monitor.report({ phase: "fitting the prior", step, steps: MAX_ITERATIONS, loss }),
  });
  return toKernels(params);
}

/**
 * A flow in the plane, f = grad Φ + rot Ψ, where Φ and Ψ are independent Gaussian processes
 * (Berlinghieri et al., 2023). It correlates the two outputs, and needs `standardize: false`. With a
 * small variance for the potential, the flow is nearly incompressible.
 */
export function helmholtzPrior(options?: HelmholtzOptions): GaussianPrior {
  const parsed = parseOptions("helmholtzPrior", schema, options);
  return {
    ...describeComponent("prior", "helmholtz", parsed),
    isGaussian: true,
    async fit(problem, context) {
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
      const kernels = parsed.optimize ? await fitFields(given, problem, context) : given;
      return {
        kernels,
        ...createGaussianProcess((x) => T.expandDims(computeFlowCovariance(kernels, x), 0), 2),
      };
    },
  };
}
