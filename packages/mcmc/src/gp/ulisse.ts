import type { KernelDetails } from "@fsvi/gp";
import {
  condition,
  nystromFactor,
  systemOf,
  iterativeFormat,
  iterativePosterior,
  type Posed,
  posed,
  processOptions,
  productsOf,
  requireAtMost,
  requireFactors,
  settingsSchema,
  Solver,
} from "@fsvi/gp/internal";
import { defineMethod, type FitContext, lbfgs, OptionError } from "@fsvi/model";
import { additiveNoise, count, flatten, unflatten, watched } from "@fsvi/model/internal";
import { logEvidence } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { planOptions } from "../chains/plan";
import { fitProcess } from "./fit";
import { type Hyper, hyperModel, hyperpriorOptions } from "./hyperpriors";
import { type Regression, ulisseOptions, ulisseSampler } from "./ulisse-sampler";

const schema = z.strictObject({
  ...processOptions,
  ...hyperpriorOptions,
  ...ulisseOptions,
  modeRows: count
    .max(5000)
    .default(500)
    .describe(
      "The random rows whose exact mode starts the chains, and whose curvature there scales their steps.",
    ),
  varianceNeighbors: settingsSchema.shape.varianceNeighbors,
  ...planOptions({ chains: 2, warmup: 300, draws: 15, thin: 60 }),
});

/** The mode on some of the rows, and a root of the covariance there, narrowed as if for all of them. */
async function modeOf(
  { kernel, x, y }: Posed,
  model: Omit<Regression, "power">,
  rows: number,
  { key, monitor }: FitContext,
): Promise<{ mode: Hyper; root: Tensor }> {
  const [inputs, targets] = [x, y].map((all) =>
    T.gather(all, T.slice(T.randomPermutation(key, x.shape[0]), 0, rows)),
  );
  const misfit = (at: Hyper) =>
    T.neg(
      logEvidence(
        kernel.withParams(at.kernel).gram(inputs),
        targets,
        T.broadcastTo(model.variancesAt(at), targets.shape),
      ),
    );
  const onEvaluation = (step: number, loss: number) =>
    monitor.report({ phase: "finding the mode", step, steps: 100, loss });
  const { params: mode } = await lbfgs(
    (at: Hyper) => T.sub(misfit(at), model.logPrior(at)),
    model.start,
    { maxIterations: 100, valueTolerance: 1e-9, onEvaluation },
  );
  const scaled = (vector: Tensor) =>
    T.sub(
      T.mul(misfit(unflatten(mode, vector)), x.shape[0] / rows),
      model.logPrior(unflatten(mode, vector)),
    );
  const column = T.jit((unit: Tensor) => T.jvp(T.grad(scaled), flatten(mode), unit)[1]);
  const { values, vectors } = T.eigh(
    T.stack(T.unstack(T.eye(flatten(mode).size)).map((unit) => column(unit))),
  );
  // The symmetric root, since the signs of eigenvectors are arbitrary. No direction is taken for wider than a factor of e.
  return {
    mode,
    root: T.matmul(T.div(vectors, T.sqrt(T.maximum(values, 1))), T.transpose(vectors)),
  };
}

/** Powers of P = σ² (I + F Fᵀ), the Nyström approximation of K at some hyperparameters. */
function powersAt(
  { products, variancesAt }: Omit<Regression, "power">,
  hyper: Hyper,
  wanted: number,
  key: Key,
): Regression["power"] {
  if (wanted === 0) return (v) => v;
  const { x } = products;
  const noise = T.min(variancesAt(hyper));
  const system = systemOf(
    products.at(hyper.kernel),
    x,
    T.broadcastTo(T.pow(noise, -0.5), [x.shape[0], 1]),
  );
  const f = nystromFactor(
    system,
    T.gather(x, T.slice(T.randomPermutation(key, x.shape[0]), 0, Math.min(wanted, x.shape[0]))),
  );
  const { values, vectors } = T.eigh(T.gram(T.transpose(f)));
  const basis = T.matmul(f, vectors);
  const sizes = T.expandDims(T.maximum(values, 1e-12), 1);
  return (v, exponent) => {
    const gains = T.div(T.expm1(T.mul(T.log1p(sizes), exponent)), sizes);
    return T.mul(
      T.add(v, T.matmul(basis, T.mul(gains, T.matmul(T.transpose(basis), v)))),
      T.pow(noise, exponent),
    );
  };
}

/**
 * Langevin sampling of an exact regression's hyperparameters with no factorisation (Filippone and Engler, 2015). The
 * gradient is that of `gpCg`, with each solve stopped early at random and reweighted so that it is unbiased:
 *
 * ```math
 * \theta \leftarrow \theta + \tfrac{\epsilon}{2} M \big(\tilde g + \nabla \log p(\theta)\big) + \mathcal{N}(0, \epsilon M).
 * ```
 *
 * A Nyström approximation at the mode preconditions both the solves and the probes, which is our addition.
 * The estimate has heavy tails and nothing is rejected, so the draws are near the posterior and not exact. A step costs
 * some tens of products with K. Up to a few thousand rows {@link gpMcmc} is the better tool.
 */
export const ulisse = defineMethod<typeof schema, KernelDetails>({
  name: "ulisse",
  summary: "A Gaussian process whose hyperparameters are sampled with unbiased iterative solves",
  tasks: ["regression"],
  schema,
  format: iterativeFormat,
  async fit(problem, options, { key, monitor }) {
    const own = posed(problem, options);
    const { x, y, kernel, likelihood } = own;
    const [modeKey, rankKey, runKey, solveKey] = T.splitKey(key, 4);
    if (!additiveNoise(likelihood, own.noise))
      throw new OptionError("ulisse needs Gaussian noise of a constant size. Use gp-mcmc.");
    requireAtMost(50_000, x.shape[0], "The rows of ulisse", "Use sparse-gp-mcmc.");
    const hyper = hyperModel(own, kernel.own.params(), options);
    if (T.treeLeaves(hyper.start).length === 0)
      throw new OptionError("ulisse needs a hyperparameter that is not fixed. Use gp-cg.");
    const model = {
      ...hyper,
      y,
      products: productsOf(kernel, x),
      variancesAt: (at: Hyper) => additiveNoise(likelihood, hyper.noiseAt(at)) as Tensor,
    };
    const { mode, root } = await modeOf(own, model, Math.min(options.modeRows, x.shape[0]), {
      key: modeKey,
      monitor,
    });
    const startAt = (source: Key) => ({
      hyper: unflatten(
        mode,
        T.add(flatten(mode), T.matmul(root, T.randomNormal(source, [root.shape[0]]))),
      ),
    });

    const settings = settingsSchema.parse(options);
    const solver = new Solver(settings, solveKey);
    const factors = requireFactors("ulisse", own, "gp-mcmc");
    const fitted = await fitProcess(
      { ...hyper, likelihood, rows: x.shape[0] },
      ulisseSampler(
        { ...model, power: powersAt(model, mode, options.rank, rankKey) },
        root,
        options,
      ),
      startAt,
      options,
      { key: runKey, monitor },
      async (draws) => {
        const found = [];
        for (let i = 0; i < options.chains * options.draws; i++) {
          const at = T.treeMap((all) => T.gather(all, i), draws.hyper);
          found.push(
            await watched(
              condition(
                model.products.at(at.kernel),
                x,
                (f) => factors(hyper.noiseAt(at), f, y),
                y.shape,
                true,
                solver,
              ),
              monitor,
            ),
          );
        }
        const [weights, scales] = [
          found.map((one) => one.weights),
          found.map((one) => one.scales),
        ].map((all) => T.stack(all));
        return iterativePosterior(
          { kernel, params: draws.hyper.kernel, x, weights, scales },
          { type: "draws" },
          settings,
        );
      },
    );
    return {
      ...fitted,
      diagnostics: {
        ...fitted.diagnostics,
        warnings: [...fitted.diagnostics.warnings, ...solver.warnings],
      },
    };
  },
});
