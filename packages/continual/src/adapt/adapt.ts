import type { Observer } from "@fsvi/laplace/internal";
import {
  type Architecture,
  bernoulli,
  categorical,
  DataError,
  type FitContext,
  type FitOptions,
  gaussian,
  lbfgs,
  OptionError,
  train,
  trainedNetwork,
  type TrainedNetwork,
  type Weights,
} from "@fsvi/model";
import { additiveNoise, contextOf, isTrained, parseOptions, toInputs } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { Heads, minus } from "../core/heads";
import { measured } from "../curvature/structure";
import { structures } from "../curvature/structures";
import { squaredNorm } from "../fitting/task";
import { complementOf, select } from "../memory/selection";
import { meanOf } from "../objectives/divergences";
import { type AdaptOptions, adaptSchema, type Settings } from "./options";
import { termsOf } from "./rows";

function observerOf(
  { architecture, finalActivation }: TrainedNetwork,
  { likelihood: given }: Settings,
): Observer {
  const likelihood =
    given ??
    (finalActivation
      ? { softmax: categorical, sigmoid: bernoulli }[finalActivation]()
      : gaussian({ noiseVariance: 1 }));
  const { type, noiseVariance } = likelihood.toJSON();
  const noise = likelihood.init(T.ones([1, architecture.outputs]), T.ones([architecture.outputs]));
  if (
    !["categorical", "bernoulli"].includes(type) &&
    !(additiveNoise(likelihood, noise) && noiseVariance)
  )
    throw new OptionError(
      `adapt needs the categorical or bernoulli likelihood, or gaussian with a noiseVariance, but it has ${type}.`,
    );
  return { likelihood, noise: T.treeMap((leaf) => T.cast(leaf, architecture.dtype), noise) };
}

/** The network to train, and the old weights as it would have them, if they correspond. */
function targetOf(
  { architecture, weights }: TrainedNetwork,
  { columns, network }: Settings,
): { architecture: Architecture; anchor?: Weights } {
  const { inputShape, outputs, layers } = architecture;
  if (columns && (inputShape.length > 1 || columns.some((column) => column >= inputShape[0])))
    throw new OptionError(
      `columns has [${columns}], but the network reads inputs of the shape [${inputShape}].`,
    );
  const shape = columns ? [columns.length] : inputShape;
  if (network) {
    const built = network.build(shape, outputs);
    if (Object.keys(built.statistics).length > 0 && !isTrained(network))
      throw new OptionError(
        "A new network cannot have batch normalisation here. Use layer or group normalisation.",
      );
    return { architecture: built };
  }
  if (!columns) return { architecture, anchor: weights };
  const { name, kind, weightShape } = layers[0];
  if (kind !== "dense" || weightShape[0] !== inputShape[0])
    throw new OptionError("columns needs a network that starts with a dense layer.");
  return {
    architecture: architecture.network
      .build(shape, outputs)
      .withStatistics(architecture.statistics),
    anchor: {
      ...weights,
      [name]: { ...weights[name], weight: T.gather(weights[name].weight, columns) },
    },
  };
}

/** What gives dᵀ G d for the Gauss-Newton matrix of the inputs `x`. */
async function curvatureOf(
  base: TrainedNetwork,
  observer: Observer,
  x: Tensor,
  settings: Settings,
  context: FitContext,
): Promise<(d: Weights) => Tensor> {
  if (settings.structure === "none") return () => T.scalar(0);
  const heads = new Heads([base.architecture]);
  const structure = structures[settings.structure];
  const asHead = (weights: Weights) => heads.with({}, 0, weights);
  const held = await measured(
    structure,
    { ...context, heads, observers: [observer] },
    structure.blank(heads),
    asHead(base.weights),
    { head: 0, x },
  );
  const quadratic = structure.quadratic(heads, held);
  return (d) => quadratic(asHead(d));
}

/**
 * Changes a trained network as retraining would, from a few of its old inputs and none of their labels (Khan and Swaroop,
 * 2021). It adds rows, removes rows, changes the weight decay from δ to γ, or changes the architecture, by minimising
 *
 * ```math
 * \sum_\text{added} \ell_i - \sum_\text{removed} \ell_i + \rho \sum_m \ell\big(h(f_*(u_m)), f_w(u_m)\big)
 * + \frac{\tau}{2} (w - w_*)^\top (G + \delta I) (w - w_*) + \frac{\gamma - \delta}{2} \|w\|^2.
 * ```
 *
 * For a converged generalised linear model with all its inputs, that equals retraining. For a network it is an
 * approximation, so removing rows is no guarantee that nothing of them remains.
 */
export async function adapt(
  base: TrainedNetwork,
  options: AdaptOptions,
  fitOptions?: FitOptions,
): Promise<TrainedNetwork> {
  if (!isTrained(base))
    throw new OptionError("adapt needs a trained network, from fromTfjs or trainedNetwork.");
  const settings = parseOptions("adapt", adaptSchema, options);
  const { priorPrecision, strength, columns, optimizer, steps, batchSize } = settings;
  const context = contextOf(fitOptions);
  const [selectKey, initKey, key] = T.splitKey(context.key, 3);
  const observer = observerOf(base, settings);
  const { architecture, anchor } = targetOf(base, settings);

  const inputs = toInputs(settings.inputs, "inputs", base.architecture.inputShape);
  const rows = inputs.shape[0];
  const predicted = meanOf(observer, base.architecture.apply(base.weights, inputs));
  const candidates = {
    ...base,
    ...observer,
    x: inputs,
    y: predicted,
    divergence: (x: Tensor) => T.zeros([x.shape[0]], predicted.dtype),
  };
  const chosen = select(
    settings.selection,
    candidates,
    Math.min(settings.memoryRows ?? rows, rows),
    selectKey,
  );
  const terms = termsOf(base, observer, inputs, chosen, settings);
  if (terms.x.shape[0] === 0)
    throw new DataError("adapt has no rows to work with. Give it some inputs, or rows to add.");
  const data = {
    x: T.cast(columns ? T.gather(terms.x, columns, 1) : terms.x, architecture.dtype),
    y: terms.y,
  };
  const quadratic = await curvatureOf(
    base,
    observer,
    T.gather(inputs, complementOf(chosen, rows)),
    settings,
    context,
  );

  const decay = anchor
    ? (settings.newPriorPrecision ?? priorPrecision) - priorPrecision
    : (settings.newPriorPrecision ?? 0);
  function objective(weights: Weights, batch: typeof data, counts: Tensor | number): Tensor {
    const d = anchor && minus(weights, anchor);
    const held = d
      ? T.mul(T.add(quadratic(d), T.mul(squaredNorm(d), priorPrecision)), strength)
      : 0;
    const losses = terms.loss(T.cast(architecture.apply(weights, batch.x), batch.y.dtype), batch.y);
    return T.add(
      T.cast(T.sum(T.mul(losses, counts)), "float64"),
      T.mul(T.add(T.mul(squaredNorm(weights), decay), held), 0.5),
    );
  }
  const start = anchor ?? architecture.init(initKey);
  const { params: weights } =
    optimizer === "lbfgs"
      ? await lbfgs((own: Weights) => objective(own, data, 1), start, {
          maxIterations: steps,
          gradientTolerance: 1e-9,
          valueTolerance: 0,
          onEvaluation: (step, loss) =>
            context.monitor.report({ phase: "training", step, steps, loss }),
        })
      : await train(
          {
            params: start,
            data,
            loss: (own, batch) =>
              T.div(objective(own, batch, T.mul(batch.weights, batch.total)), batch.total),
          },
          { steps, batchSize, optimizer, validationFraction: 0, patience: 1 },
          { ...context, key },
        );
  const { network, inputShape, outputs, statistics } = architecture;
  return trainedNetwork({
    network,
    inputShape,
    outputs,
    weights,
    statistics,
    finalActivation: base.finalActivation,
  });
}
