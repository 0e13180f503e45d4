import { flowSchema } from "@fsvi/flows/internal";
import { count } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { whitenedKl } from "../common/expansion";
import { asRows } from "../common/standard-kernel";
import { initLayer, layerDraw, layerMoments, type LayerParams } from "./implicit-layer";
import { implicitPriorSchema, priorsOf } from "./implicit-priors";
import type { Kind } from "./stack";

const schema = z.object({
  prior: implicitPriorSchema,
  functions: count,
  optimizePrior: z.boolean(),
  layers: count.default(1),
  width: count.optional(),
  sharedPriors: z.boolean().default(true),
  inducingPoints: count.optional(),
  flow: flowSchema.optional(),
});

export const implicitDesign = (options: z.input<typeof schema>): z.output<typeof schema> =>
  schema.parse(options);

export interface ImplicitParams {
  readonly layers: readonly LayerParams[];
  /** Of each inner layer's units. */
  readonly logNoises: readonly Tensor[];
  /** What the first layer's skip goes through, if that narrows. It is not trained. */
  readonly projection?: Tensor;
  readonly flow?: unknown;
}

const MAX_WIDTH = 30;

function leadingDirections(rows: Tensor, width: number): Tensor {
  const { vectors } = T.eigh(T.gram(T.transpose(rows)));
  const size = vectors.shape[1];
  return width <= size
    ? T.slice(vectors, size - width, size, 1)
    : T.pad(T.eye(size), [
        [0, 0],
        [0, width - size],
      ]);
}

export const implicitProcess: Kind<z.output<typeof schema>, ImplicitParams> = {
  type: "implicit-process",
  schema,
  build(design, inputShape, latents, fixedKey) {
    const inputs = inputShape.reduce((a, b) => a * b);
    const {
      layers: depth,
      functions,
      inducingPoints,
      width = Math.min(inputs, MAX_WIDTH),
    } = design;
    const isImage = design.prior.type === "convolutional";
    const units = Array.from({ length: depth }, (_, i) => (i < depth - 1 ? width : latents));
    const priors = units.map((own, i) =>
      priorsOf(
        i > 0 && isImage ? implicitPriorSchema.parse("network") : design.prior,
        i > 0 ? [width] : inputShape,
        [design.sharedPriors ? 1 : own, functions],
        T.foldIn(fixedKey, i),
      ),
    );
    const size = inducingPoints ?? functions;
    const bijection = design.flow?.build(latents * size);
    const layersOf = ({ layers }: ImplicitParams) =>
      design.optimizePrior
        ? layers
        : layers.map((layer) => ({ ...layer, prior: T.treeMap(T.stopGradient, layer.prior) }));

    /** The last layer's inputs. Inner layers add their own input, so that they start as the identity. */
    function inner(
      params: ImplicitParams,
      x: Tensor,
      valueAt: (i: number, layer: LayerParams, input: Tensor, noise: Tensor) => Tensor,
    ): Tensor {
      return layersOf(params)
        .slice(0, -1)
        .reduce((input, layer, i) => {
          const skip =
            i > 0
              ? input
              : params.projection
                ? T.matmul(asRows(input), T.stopGradient(params.projection))
                : isImage
                  ? 0
                  : asRows(input);
          return T.add(skip, valueAt(i, layer, input, T.exp(params.logNoises[i])));
        }, x);
    }

    /** The last layer's normal numbers after any flow, and that flow's part of the divergence. */
    function lastNormals(
      { layers, flow }: ImplicitParams,
      key: Key,
    ): { normals: Tensor; excess: Tensor } {
      const { mean, root } = layers[depth - 1];
      const base = T.randomNormal(key, [latents, size, 1]);
      if (!bijection) return { normals: base, excess: T.scalar(0) };
      const { value, logDet } = bijection.forward(flow, T.reshape(base, [1, -1]));
      const normals = T.reshape(value, base.shape);
      // The Gaussian's own divergence is exact, so only the flow's difference from it is left to chance.
      const [moved, plain] = [normals, base].map((own) =>
        T.sum(T.square(T.add(mean, T.matmul(T.tril(root), own)))),
      );
      return { normals, excess: T.sub(T.mul(T.sub(moved, plain), 0.5), T.sum(logDet)) };
    }

    return {
      isGaussian: depth === 1 && !bijection,
      init(key, x) {
        const points = inducingPoints
          ? T.gather(
              x,
              Array.from({ length: inducingPoints }, (_, i) => i % x.shape[0]),
            )
          : undefined;
        const deviation = (i: number) => (i < depth - 1 ? 1e-5 : 1);
        const layers = units.map((own, i) =>
          initLayer(priors[i], own, size, deviation(i), T.foldIn(key, i), points),
        );
        return {
          // Without a skip, a layer that starts at 0 would pass nothing on.
          layers:
            isImage && depth > 1
              ? layers.with(0, { ...layers[0], mean: T.randomNormal(key, layers[0].mean.shape) })
              : layers,
          logNoises: units.slice(0, -1).map((own) => T.full([own], -5)),
          projection:
            depth > 1 && !isImage && width !== inputs
              ? leadingDirections(asRows(x), width)
              : undefined,
          flow: bijection?.init(key),
        };
      },
      pass(params, x, key, training) {
        const input = inner(params, x, (i, layer, own, noise) => {
          const { mean, variance } = layerMoments(priors[i], layer, own);
          return T.add(
            mean,
            T.mul(
              T.sqrt(T.add(variance, noise)),
              T.randomNormal(T.foldIn(key, i), training ? mean.shape : noise.shape),
            ),
          );
        });
        const last = layersOf(params)[depth - 1];
        const { normals, excess } = lastNormals(params, T.foldIn(key, -1));
        const divergence = params.layers.map(whitenedKl).reduce((a, b) => T.add(a, b), excess);
        if (!bijection) return { ...layerMoments(priors[depth - 1], last, input), divergence };
        const mean = layerDraw(priors[depth - 1], last, input, normals, T.foldIn(key, -2));
        return { mean, variance: T.zerosLike(mean), divergence };
      },
      draw(params, x, key) {
        const input = inner(params, x, (i, layer, own, noise) => {
          const [valueKey, restKey, noiseKey] = T.splitKey(T.foldIn(key, i), 3);
          return T.add(
            layerDraw(priors[i], layer, own, T.randomNormal(valueKey, layer.mean.shape), restKey),
            T.mul(T.sqrt(noise), T.randomNormal(noiseKey, noise.shape)),
          );
        });
        return layerDraw(
          priors[depth - 1],
          params.layers[depth - 1],
          input,
          lastNormals(params, T.foldIn(key, -1)).normals,
          T.foldIn(key, -2),
        );
      },
    };
  },
};
