// The stack of `vip`, `dvip` and `flowVip`: implicit-process layers, with an optional flow in the last.
import { flowSchema } from "@fsvi/flows/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { whitenedKl } from "../common/expansion";
import { countInputs, flattenRows } from "../common/rows";
import { createGaussianPriors, gaussianUnitSchema } from "./gaussian-units";
import { initLayer, type LayerParams, predictLayer, sampleLayer } from "./implicit-layer";
import { createImplicitPriors, implicitPriorSchema } from "./implicit-priors";
import type { Stack, StackFamily } from "./stack";

export const layerPriorSchema = z.union([
  ...implicitPriorSchema.options,
  ...gaussianUnitSchema.options,
]);

const designSchema = z.object({
  prior: layerPriorSchema,
  functions: z.int().positive(),
  optimizePrior: z.boolean(),
  layers: z.int().positive().default(1),
  width: z.int().positive().optional(),
  sharedPriors: z.boolean().default(true),
  inducingPoints: z.int().positive().optional(),
  flow: flowSchema.optional(),
});

type Design = z.output<typeof designSchema>;

interface ImplicitParams {
  readonly layers: readonly LayerParams[];
  /** The log variances of the noise on each inner layer's units. */
  readonly logNoises: readonly Tensor[];
  /** Maps the inputs to the first layer's width for its skip connection, if the two differ. It is not trained. */
  readonly projection?: Tensor;
  readonly flow?: unknown;
}

const MAX_DEFAULT_WIDTH = 30;

/** Inner layers start almost deterministic, so that with their skip connections they are close to the identity. */
const INITIAL_INNER_DEVIATION = 1e-5;
const INITIAL_LOG_NOISE = -5;

/** Gaussian units start with a small prior instead. The divergence's gradient at 1e-5 would stall Adam for thousands of steps. */
const INITIAL_INNER_GP_DEVIATION = 0.1;

/** A projection to `width` columns: on the leading principal directions if that is narrower, and padding with 0 if wider. */
function computeProjection(rows: Tensor, width: number): Tensor {
  const inputs = rows.shape[1];
  if (width > inputs)
    return T.pad(T.eye(inputs), [
      [0, 0],
      [0, width - inputs],
    ]);
  const { vectors } = T.eigh(T.gram(T.transpose(rows)));
  return T.slice(vectors, inputs - width, inputs, 1);
}

/** The first `total` examples, starting again from the first if there are too few. */
function takeCyclically(x: Tensor, total: number): Tensor {
  const indices = Array.from({ length: total }, (_, i) => i % x.shape[0]);
  return T.gather(x, indices);
}

/** Gives the units of inner layer `i`, without its skip connection. */
type InnerLayerSampler = (
  i: number,
  layer: LayerParams,
  input: Tensor,
  noiseVariance: Tensor,
) => Tensor;

function buildImplicitStack(
  design: Design,
  inputShape: T.Shape,
  latents: number,
  fixedKey: Key,
): Stack<ImplicitParams> {
  const inputs = countInputs(inputShape);
  const width = design.width ?? Math.min(inputs, MAX_DEFAULT_WIDTH);
  const last = design.layers - 1;
  const isDeep = design.layers > 1;
  const isConvolutional = design.prior.type === "convolutional";
  const innerUnits = new Array<number>(last).fill(width);
  const layerUnits = [...innerUnits, latents];
  const { prior } = design;
  const pointCount = prior.type === "gp" ? prior.inducingPoints : design.inducingPoints;
  const coefficients = pointCount ?? design.functions;
  const flow = design.flow?.build(latents * coefficients);

  const priors = layerUnits.map((units, i) => {
    const counts = { priors: design.sharedPriors ? 1 : units, draws: design.functions };
    if (prior.type === "gp")
      return createGaussianPriors(i === 0 ? inputs : width, counts.priors, i < last);
    const key = T.foldIn(fixedKey, i);
    if (i === 0) return createImplicitPriors(prior, inputShape, counts, key);
    // Only the first layer reads images.
    const laterPrior = isConvolutional ? implicitPriorSchema.parse("network") : prior;
    return createImplicitPriors(laterPrior, [width], counts, key);
  });

  /** The layer, with no gradient to its prior unless that is trained. */
  function selectLayer({ layers }: ImplicitParams, i: number): LayerParams {
    if (design.optimizePrior) return layers[i];
    return { ...layers[i], prior: T.treeMap(T.stopGradient, layers[i].prior) };
  }

  /** What the first layer adds to its units. A convolutional layer has no skip connection. */
  function computeFirstSkip({ projection }: ImplicitParams, x: Tensor): T.Operand {
    if (projection) return T.matmul(flattenRows(x), T.stopGradient(projection));
    return isConvolutional ? 0 : flattenRows(x);
  }

  /** A layer's inducing points, if it has any. They start at examples, as the skip connections pass those on to it. */
  function placePoints(x: Tensor, projection?: Tensor): Tensor | undefined {
    if (!pointCount) return undefined;
    const examples = takeCyclically(x, pointCount);
    if (prior.type !== "gp") return examples;
    return projection ? T.matmul(flattenRows(examples), projection) : flattenRows(examples);
  }

  /** Runs the inner layers, each of which adds its own input, and returns the input of the last layer. */
  function propagate(params: ImplicitParams, x: Tensor, sampleInner: InnerLayerSampler): Tensor {
    let input = x;
    for (let i = 0; i < last; i++) {
      const skip = i === 0 ? computeFirstSkip(params, x) : input;
      const noiseVariance = T.exp(params.logNoises[i]);
      input = T.add(skip, sampleInner(i, selectLayer(params, i), input, noiseVariance));
    }
    return input;
  }

  /** Draws the last layer's normals through any flow, with an estimate of what that flow adds to the KL divergence. */
  function sampleLastNormals(params: ImplicitParams, key: Key): { normals: Tensor; kl: Tensor } {
    const base = T.randomNormal(key, [latents, coefficients, 1]);
    if (!flow) return { normals: base, kl: T.scalar(0) };
    const { value, logDet } = flow.forward(params.flow, T.reshape(base, [1, -1]));
    const normals = T.reshape(value, base.shape);

    // The Gaussian's divergence has a closed form, so only the flow's difference from it is estimated.
    const { mean, root } = params.layers[last];
    const squaredNorm = (noise: Tensor) =>
      T.sum(T.square(T.add(mean, T.matmul(T.tril(root), noise))));
    const priorTerm = T.mul(T.sub(squaredNorm(normals), squaredNorm(base)), 0.5);
    return { normals, kl: T.sub(priorTerm, T.sum(logDet)) };
  }

  return {
    isGaussian: !isDeep && !flow,
    init(key, x) {
      const needsProjection = isDeep && !isConvolutional && width !== inputs;
      const projection = needsProjection ? computeProjection(flattenRows(x), width) : undefined;
      const innerDeviation =
        prior.type === "gp" ? INITIAL_INNER_GP_DEVIATION : INITIAL_INNER_DEVIATION;
      const layers = layerUnits.map((units, i) => {
        const points = placePoints(x, i > 0 ? projection : undefined);
        const deviation = i < last ? innerDeviation : 1;
        return initLayer(priors[i], { units, coefficients, deviation, points }, T.foldIn(key, i));
      });
      // Without a skip connection, a layer that starts at 0 would pass nothing on.
      if (isDeep && isConvolutional)
        layers[0] = { ...layers[0], mean: T.randomNormal(key, layers[0].mean.shape) };
      return {
        layers,
        logNoises: innerUnits.map((units) => T.full([units], INITIAL_LOG_NOISE)),
        projection,
        flow: flow?.init(key),
      };
    },
    forward(params, x, key, isTraining) {
      const lastInput = propagate(params, x, (i, layer, input, noiseVariance) => {
        const { mean, variance } = predictLayer(priors[i], layer, input);
        const deviation = T.sqrt(T.add(variance, noiseVariance));
        const normalShape = isTraining ? mean.shape : noiseVariance.shape;
        return T.add(mean, T.mul(deviation, T.randomNormal(T.foldIn(key, i), normalShape)));
      });
      const lastLayer = selectLayer(params, last);
      const { normals, kl: flowKl } = sampleLastNormals(params, T.foldIn(key, -1));
      const kl = params.layers.map(whitenedKl).reduce((a, b) => T.add(a, b), flowKl);
      if (!flow) return { ...predictLayer(priors[last], lastLayer, lastInput), kl };
      const values = sampleLayer(priors[last], lastLayer, lastInput, normals, T.foldIn(key, -2));
      return { mean: values, variance: T.zerosLike(values), kl };
    },
    sample(params, x, key) {
      const lastInput = propagate(params, x, (i, layer, input, noiseVariance) => {
        const [coefficientKey, residualKey, noiseKey] = T.splitKey(T.foldIn(key, i), 3);
        const normals = T.randomNormal(coefficientKey, layer.mean.shape);
        const values = sampleLayer(priors[i], layer, input, normals, residualKey);
        const noise = T.mul(T.sqrt(noiseVariance), T.randomNormal(noiseKey, noiseVariance.shape));
        return T.add(values, noise);
      });
      const { normals } = sampleLastNormals(params, T.foldIn(key, -1));
      return sampleLayer(priors[last], params.layers[last], lastInput, normals, T.foldIn(key, -2));
    },
  };
}

export const implicitProcess: StackFamily<Design, ImplicitParams> = {
  type: "implicit-process",
  designSchema,
  build: buildImplicitStack,
};
