import type { ObservationModel, Rows } from "@fsvi/laplace/internal";
import {
  type Architecture,
  type Batch,
  DataError,
  type FitContext,
  type FitOptions,
  lbfgs,
  OptionError,
  train,
  trainedNetwork,
  type TrainedNetwork,
  type Weights,
} from "@fsvi/model";
import { isTrained, parseOptions, readInputs, startFit } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { subtractWeights } from "@fsvi/vi/internal";
import { MultiHeadNetwork } from "../core/multi-head";
import { squaredNorm } from "../core/weights";
import { accumulateCurvature } from "../curvature/structure";
import { structures } from "../curvature/structures";
import { listUnselectedRows, selectRows } from "../memory/selection";
import { applyInverseLink } from "../objectives/targets";
import { resolveLikelihood } from "./likelihood";
import { buildLossTable } from "./loss-table";
import { type AdaptOptions, adaptSchema, type AdaptSettings } from "./options";
import { type WeightingProblem, weightings } from "./weighting";

/** The architecture to train and, unless it is a new one, the old weights in its shapes. */
function resolveArchitecture(
  { architecture, weights }: TrainedNetwork,
  { columns, network }: AdaptSettings,
): { architecture: Architecture; oldWeights?: Weights } {
  const { inputShape, outputs, layers, statistics } = architecture;
  if (columns && (inputShape.length > 1 || columns.some((column) => column >= inputShape[0])))
    throw new OptionError(
      `columns has [${columns}], but the network reads inputs of the shape [${inputShape}].`,
    );
  const newInputShape = columns ? [columns.length] : inputShape;
  if (network) {
    const newArchitecture = network.build(newInputShape, outputs);
    if (Object.keys(newArchitecture.statistics).length > 0 && !isTrained(network))
      throw new OptionError(
        "A new network cannot have batch normalisation here. Use layer or group normalisation.",
      );
    return { architecture: newArchitecture };
  }
  if (!columns) return { architecture, oldWeights: weights };

  const { name, kind, weightShape } = layers[0];
  if (kind !== "dense" || weightShape[0] !== inputShape[0])
    throw new OptionError("columns needs a network that starts with a dense layer.");
  const firstLayer = { ...weights[name], weight: T.gather(weights[name].weight, columns) };
  return {
    architecture: architecture.network.build(newInputShape, outputs).withStatistics(statistics),
    oldWeights: { ...weights, [name]: firstLayer },
  };
}

/** The indices of the inputs that form the memory. The old predictions stand in for their labels. */
function selectMemory(
  base: TrainedNetwork,
  observation: ObservationModel,
  inputs: Tensor,
  { selection, memoryRows = Infinity }: AdaptSettings,
  key: Key,
): number[] {
  const y = applyInverseLink(observation.likelihood, base.architecture.apply(base.weights, inputs));
  const divergence = (x: Tensor) => T.zeros([x.shape[0]], y.dtype);
  const { likelihood, likelihoodParams: noise } = observation;
  const candidates = { ...base, likelihood, noise, x: inputs, y, divergence };
  return selectRows(selection, candidates, Math.min(memoryRows, inputs.shape[0]), key);
}

/** The function d ↦ dᵀ G d, for the old network's Gauss-Newton matrix G at the inputs `x`. */
async function measureQuadraticForm(
  base: TrainedNetwork,
  observation: ObservationModel,
  x: Tensor,
  settings: AdaptSettings,
  context: FitContext,
): Promise<(d: Weights) => Tensor> {
  if (settings.structure === "none") return () => T.scalar(0);
  const network = new MultiHeadNetwork([base.architecture]);
  const structure = structures[settings.structure];
  const asOnlyHead = (weights: Weights) => network.withHeadWeights({}, 0, weights);
  const curvature = await accumulateCurvature(
    structure,
    { ...context, network, likelihoods: [observation] },
    structure.init(network),
    asOnlyHead(base.weights),
    { head: 0, x },
  );
  const quadraticForm = structure.bindQuadraticForm(network, curvature);
  return (d) => quadraticForm(asOnlyHead(d));
}

/** The summed objective, estimated from some rows that each count `rowCounts` times. */
type SummedObjective = (weights: Weights, rows: Rows, rowCounts: Tensor | number) => Tensor;

/** ρ times the gradient of the weighted function term, if there is a weighting. */
function bindWeightedGradient(
  problem: WeightingProblem,
  { weighting, functionWeight }: AdaptSettings,
): ((weights: Weights) => Weights) | undefined {
  if (weighting === "none") return undefined;
  if (problem.memoryRows.length === 0)
    throw new DataError("A weighting needs a memory of at least one of the inputs.");
  const computeGradient = weightings[weighting](problem);
  return (weights) => T.treeMap((leaf) => T.mul(leaf, functionWeight), computeGradient(weights));
}

/** @param extraGradient - Is added to the gradient of the objective. */
async function minimize(
  objective: SummedObjective,
  extraGradient: ((weights: Weights) => Weights) | undefined,
  start: Weights,
  data: Rows,
  { optimizer, steps, batchSize }: AdaptSettings,
  context: FitContext,
): Promise<Weights> {
  if (optimizer === "lbfgs") {
    const { params } = await lbfgs((weights: Weights) => objective(weights, data, 1), start, {
      maxIterations: steps,
      gradientTolerance: 1e-9,
      valueTolerance: 0,
      onEvaluation: (step, loss) =>
        context.monitor.report({ phase: "training", step, steps, loss }),
    });
    return params;
  }
  const loss = (weights: Weights, batch: Batch) =>
    T.div(objective(weights, batch, T.mul(batch.weights, batch.total)), batch.total);
  const direction =
    extraGradient &&
    ((weights: Weights, batch: Batch) =>
      T.treeMap(
        (gradient, extra) => T.add(gradient, T.div(extra, batch.total)),
        T.grad(loss)(weights, batch),
        extraGradient(weights),
      ));
  const settings = { steps, batchSize, optimizer, validationFraction: 0, patience: 1 };
  const { params } = await train({ params: start, data, loss, direction }, settings, context);
  return params;
}

/**
 * Changes a trained network as retraining would, from a few of its old inputs u and none of their
 * labels, by a knowledge-adaptation prior (Khan and Swaroop, 2021). It adds rows, removes rows,
 * changes the prior precision from δ to γ, or changes the architecture. With w* the old weights, h
 * the inverse link, and G the Gauss-Newton matrix of the inputs outside the memory, it minimises
 *
 * ```math
 * \sum_\text{added} \ell_i - \sum_\text{removed} \ell_i + \rho \sum_m \ell\big(h(f_*(u_m)), f_w(u_m)\big)
 * + \frac{\tau}{2} (w - w_*)^\top (G + \delta I) (w - w_*) + \frac{\gamma - \delta}{2} \|w\|^2.
 * ```
 *
 * For a converged generalised linear model with all its inputs, that equals retraining. For a
 * network it is an approximation, so removing rows does not guarantee that nothing of them remains.
 * A `weighting` replaces the gradient of the sum over m by one that stands for all the inputs
 * (Swaroop, 2022, section 5.4 and appendix D.1).
 */
export async function adapt(
  base: TrainedNetwork,
  options: AdaptOptions,
  fitOptions?: FitOptions,
): Promise<TrainedNetwork> {
  if (!isTrained(base))
    throw new OptionError("adapt needs a trained network, from fromTfjs or trainedNetwork.");
  const settings = parseOptions("adapt", adaptSchema, options);
  const { priorPrecision, newPriorPrecision, strength, columns } = settings;
  const context = startFit(fitOptions);
  const [selectKey, initKey, trainKey] = T.splitKey(context.key, 3);
  const observation = resolveLikelihood(base, settings);
  const { architecture, oldWeights } = resolveArchitecture(base, settings);

  const inputs = readInputs(settings.inputs, "inputs", base.architecture.inputShape);
  const memoryRows = selectMemory(base, observation, inputs, settings, selectKey);
  const weightedGradient = bindWeightedGradient(
    { base, observation, inputs, memoryRows },
    settings,
  );
  const table = buildLossTable(base, observation, inputs, memoryRows, settings);
  if (table.x.shape[0] === 0)
    throw new DataError("adapt has no rows to work with. Give it some inputs, or rows to add.");
  const keptColumns = columns ? T.gather(table.x, columns, 1) : table.x;
  const data = { x: T.cast(keptColumns, architecture.dtype), y: table.y };
  const otherInputs = T.gather(inputs, listUnselectedRows(memoryRows, inputs.shape[0]));
  const quadraticForm = await measureQuadraticForm(
    base,
    observation,
    otherInputs,
    settings,
    context,
  );

  // τ dᵀ (G + δ I) d, for the step d from the old weights.
  function measureDistance(weights: Weights): Tensor | number {
    if (!oldWeights) return 0;
    const step = subtractWeights(weights, oldWeights);
    return T.mul(T.add(quadraticForm(step), T.mul(squaredNorm(step), priorPrecision)), strength);
  }

  // A new architecture inherits no prior.
  const inheritedPrecision = oldWeights ? priorPrecision : 0;
  const precisionChange = (newPriorPrecision ?? inheritedPrecision) - inheritedPrecision;

  const objective: SummedObjective = (weights, { x, y }, rowCounts) => {
    const distance = measureDistance(weights);
    const losses = table.computeLosses(T.cast(architecture.apply(weights, x), y.dtype), y);
    const functionTerm = T.cast(T.sum(T.mul(losses, rowCounts)), "float64");
    const weightTerm = T.mul(T.add(T.mul(squaredNorm(weights), precisionChange), distance), 0.5);
    return T.add(functionTerm, weightTerm);
  };
  const start = oldWeights ?? architecture.init(initKey);
  const weights = await minimize(objective, weightedGradient, start, data, settings, {
    ...context,
    key: trainKey,
  });

  const { network, inputShape, outputs, statistics } = architecture;
  const { finalActivation } = base;
  return trainedNetwork({ network, inputShape, outputs, weights, statistics, finalActivation });
}
