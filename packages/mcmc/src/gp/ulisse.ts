import type { KernelDetails } from "@fsvi/gp";
import {
  compileGramProducts,
  createSystem,
  findMode,
  gpOptions,
  type GpProblem,
  iterativeFormat,
  iterativePosterior,
  iterativeSettingsSchema,
  nystromFactor,
  prepareGpProblem,
  requireAtMost,
  requireFactors,
  Solver,
} from "@fsvi/gp/internal";
import { defineMethod, type FitContext, lbfgs, OptionError } from "@fsvi/model";
import { getNoiseVariance, runWork } from "@fsvi/model/authoring";
import { logEvidence } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { planOptions } from "../chains/plan";
import { fitGpChains } from "./fit";
import {
  createHyperModel,
  hasFreeHyperparameters,
  type Hyperparameters,
  hyperpriorOptions,
} from "./hyperpriors";
import type { PreconditionerPower, RegressionModel } from "./ulisse-gradient";
import { type HyperDraw, ulisseOptions, ulisseSampler } from "./ulisse-sampler";

const schema = z.strictObject({
  ...gpOptions,
  ...hyperpriorOptions,
  ...ulisseOptions,
  modeRows: z
    .int()
    .positive()
    .max(5000)
    .default(500)
    .describe(
      "The size of a random subset of the rows. Its exact posterior mode starts the chains, and the curvature there scales their steps.",
    ),
  varianceNeighbors: iterativeSettingsSchema.shape.varianceNeighbors,
  ...planOptions({ chains: 2, warmup: 300, draws: 15, thin: 60 }),
});

/** The indices of `size` rows, drawn without replacement. */
const drawSubset = (rows: number, size: number, key: Key) =>
  T.slice(T.randomPermutation(key, rows), 0, Math.min(size, rows));

/**
 * H^−½ for the Hessian H of `loss` at `vector`. It is the symmetric root, since the signs of eigenvectors are arbitrary.
 * Eigenvalues are raised to 1, so that no hyperparameter's scale is taken to be wider than a factor of e.
 */
function computeInverseHessianRoot(loss: (vector: Tensor) => Tensor, vector: Tensor): Tensor {
  const applyHessian = T.jit((direction: Tensor) => T.jvp(T.grad(loss), vector, direction)[1]);
  const hessian = T.stack(T.unstack(T.eye(vector.size)).map((unit) => applyHessian(unit)));
  const { values, vectors } = T.eigh(hessian);
  return T.matmul(T.div(vectors, T.sqrt(T.maximum(values, 1))), T.transpose(vectors));
}

const MODE_ITERATIONS = 100;

/** The posterior mode on a subset of the rows, and a root of the Laplace covariance there, narrowed as if for all the rows. */
async function findSubsetMode(
  { kernel, x, y }: GpProblem,
  model: RegressionModel,
  subsetSize: number,
  { key, monitor }: FitContext,
): Promise<{ mode: Hyperparameters; covarianceRoot: Tensor }> {
  const subset = drawSubset(x.shape[0], subsetSize, key);
  const inputs = T.gather(x, subset);
  const targets = T.gather(y, subset);
  function negativeLogEvidence(hyper: Hyperparameters): Tensor {
    const gram = kernel.withParams(hyper.kernel).gram(inputs);
    const noise = T.broadcastTo(model.noiseVariances(hyper), targets.shape);
    return T.neg(logEvidence(gram, targets, noise));
  }

  const subsetLoss = (hyper: Hyperparameters) =>
    T.sub(negativeLogEvidence(hyper), model.logPrior(hyper));
  const { params: mode } = await lbfgs(subsetLoss, model.start, {
    maxIterations: MODE_ITERATIONS,
    valueTolerance: 1e-9,
    onEvaluation: (step, loss) =>
      monitor.report({ phase: "finding the mode", step, steps: MODE_ITERATIONS, loss }),
  });

  function fullLoss(vector: Tensor): Tensor {
    const hyper = T.unravelTree(mode, vector);
    const scaledUp = T.mul(negativeLogEvidence(hyper), x.shape[0] / subset.size);
    return T.sub(scaledUp, model.logPrior(hyper));
  }
  return { mode, covarianceRoot: computeInverseHessianRoot(fullLoss, T.ravelTree(mode)) };
}

/** Powers of P = σ² (I + F Fᵀ), the Nyström approximation of K at some hyperparameters. With a rank of 0, P = I. */
function buildNystromPreconditioner(
  { products, noiseVariances }: RegressionModel,
  hyper: Hyperparameters,
  rank: number,
  key: Key,
): PreconditionerPower {
  if (rank === 0) return (columns) => columns;
  const { x } = products;
  const rows = x.shape[0];
  const noiseVariance = T.min(noiseVariances(hyper));
  const rowScales = T.broadcastTo(T.pow(noiseVariance, -0.5), [rows, 1]);
  const system = createSystem(products.withParams(hyper.kernel), x, rowScales);
  const factor = nystromFactor(system, T.gather(x, drawSubset(rows, rank, key)));

  // With Fᵀ F = V Λ Vᵀ and B = F V, (I + F Fᵀ)^p = I + B ((1 + Λ)^p − 1) Λ⁻¹ Bᵀ.
  const { values, vectors } = T.eigh(T.gram(T.transpose(factor)));
  const basis = T.matmul(factor, vectors);
  const eigenvalues = T.expandDims(T.maximum(values, 1e-12), 1);
  return (columns, exponent) => {
    const gains = T.div(T.expm1(T.mul(T.log1p(eigenvalues), exponent)), eigenvalues);
    const projections = T.matmul(T.transpose(basis), columns);
    const correction = T.matmul(basis, T.mul(gains, projections));
    return T.mul(T.add(columns, correction), T.pow(noiseVariance, exponent));
  };
}

/**
 * Langevin sampling of the hyperparameters of exact Gaussian process regression, with no factorisation (Filippone and
 * Engler, 2015). The gradient is that of `gpCg`, with each solve stopped early at random and reweighted so that it is unbiased:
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
    const gp = prepareGpProblem(problem, options);
    const { x, y, kernel, likelihood } = gp;
    const rows = x.shape[0];
    const [modeKey, nystromKey, runKey, solveKey] = T.splitKey(key, 4);
    if (!getNoiseVariance(likelihood, gp.likelihoodParams))
      throw new OptionError("ulisse needs Gaussian noise of a constant variance. Use gp-mcmc.");
    requireAtMost(50_000, rows, "The rows of ulisse", "Use sparse-gp-mcmc.");
    const hyperModel = createHyperModel(gp, kernel.userKernel.params(), options);
    if (!hasFreeHyperparameters(hyperModel))
      throw new OptionError("ulisse needs a hyperparameter that is not fixed. Use gp-cg.");

    const model: RegressionModel = {
      ...hyperModel,
      y,
      products: compileGramProducts(kernel, x),
      noiseVariances: (hyper) =>
        getNoiseVariance(likelihood, hyperModel.likelihoodParams(hyper)) as Tensor,
    };
    const { mode, covarianceRoot } = await findSubsetMode(gp, model, options.modeRows, {
      key: modeKey,
      monitor,
    });
    const applyPower = buildNystromPreconditioner(model, mode, options.rank, nystromKey);
    const sampler = ulisseSampler(model, applyPower, covarianceRoot, options);
    function drawStart(chainKey: Key): HyperDraw {
      const offset = T.matmul(covarianceRoot, T.randomNormal(chainKey, [covarianceRoot.shape[0]]));
      return { hyper: T.unravelTree(mode, T.add(T.ravelTree(mode), offset)) };
    }

    // The solves for predictions are always preconditioned, so a rank of 0 leaves them their default.
    const solverRank = options.rank > 0 ? options.rank : undefined;
    const settings = iterativeSettingsSchema.parse({ ...options, rank: solverRank });
    const solver = new Solver(settings, solveKey);
    const logFactors = requireFactors("ulisse", gp, "gp-mcmc");
    /** Solves for the posterior mean in full, as predictions need it. */
    function conditionOnData(hyper: Hyperparameters) {
      const terms = (f: Tensor) => logFactors(hyperModel.likelihoodParams(hyper), f, y);
      const products = model.products.withParams(hyper.kernel);
      return runWork(findMode(products, x, terms, y.shape, true, solver), monitor);
    }
    async function buildRepresentation(draws: HyperDraw) {
      const posteriors = [];
      for (let draw = 0; draw < options.chains * options.draws; draw++) {
        const hyper = T.treeMap((values) => T.gather(values, draw), draws.hyper);
        posteriors.push(await conditionOnData(hyper));
      }
      const weights = T.stack(posteriors.map((posterior) => posterior.weights));
      const scales = T.stack(posteriors.map((posterior) => posterior.scales));
      const params = draws.hyper.kernel;
      return iterativePosterior(
        { kernel, params, x, weights, scales },
        { type: "draws" },
        settings,
      );
    }

    const chains = { hyperModel, likelihood, rows, sampler, drawStart, buildRepresentation };
    const fitted = await fitGpChains(chains, options, { key: runKey, monitor });
    const warnings = [...fitted.diagnostics.warnings, ...solver.warnings];
    return { ...fitted, diagnostics: { ...fitted.diagnostics, warnings } };
  },
});
