// What each type of layer does to a batch.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { type CustomLayer, isCustomLayer } from "./custom-layer";
import type { LayerOf, ParsedLayer } from "./layer-specs";
import type { Layer, Statistics } from "./network";

/** What a layer may ask of the forward pass that it is in. */
export interface Pass {
  /** The network's outputs, for a dense layer that gives no number of its own. */
  readonly outputs: number;
  /** Applies the layer's weights, which are described here, to `x`. */
  applyWeights(layer: Pick<Layer, "kind" | "weightShape" | "apply">, x: Tensor): Tensor;
  /** The statistics to normalise by. `measure` gives the batch's, and is absent if they are frozen. */
  statistics(channels: number, measure?: () => Statistics[string]): Statistics[string];
  drop(x: Tensor, rate: number): Tensor;
}

const countChannels = (x: Tensor) => x.shape[x.rank - 1];

function requireImages(x: Tensor): Tensor {
  if (x.rank === 4) return x;
  throw new T.ShapeError(
    `It needs images, but each example has the shape [${x.shape.slice(1).join(", ")}].`,
  );
}

function computeMoments(x: Tensor, axes: number[]): Statistics[string] {
  const mean = T.mean(x, axes, { keepDims: true });
  return { mean, variance: T.mean(T.square(T.sub(x, mean)), axes, { keepDims: true }) };
}

const normalize = (x: Tensor, { mean, variance }: Statistics[string], epsilon: number) =>
  T.mul(T.sub(x, mean), T.div(1, T.sqrt(T.add(variance, epsilon))));

/** The learned scale and shift of each channel, with which a normalisation ends. */
const rescaleChannels = (x: Tensor, pass: Pass) =>
  pass.applyWeights(
    {
      kind: "scale",
      weightShape: [countChannels(x)],
      apply: ({ weight, bias }, h) => T.add(T.mul(h, weight), bias),
    },
    x,
  );

function applyDense(x: Tensor, pass: Pass, units = pass.outputs): Tensor {
  return pass.applyWeights(
    {
      kind: "dense",
      weightShape: [countChannels(x), units],
      apply: ({ weight, bias }, h) => T.add(T.matmul(h, weight), bias),
    },
    x,
  );
}

const exampleSize = (x: Tensor) => x.shape.slice(1).reduce((a, b) => a * b, 1);

type Operation<Type extends ParsedLayer["type"]> = (
  spec: LayerOf<Type>,
  inputs: Tensor[],
  pass: Pass,
) => Tensor;

const operations: { [Type in ParsedLayer["type"]]: Operation<Type> } = {
  dense: ({ units }, [x], pass) => applyDense(x, pass, units),
  conv: ({ size, filters, stride, padding }, [x], pass) =>
    pass.applyWeights(
      {
        kind: "conv",
        weightShape: [
          ...(typeof size === "number" ? [size, size] : size),
          countChannels(requireImages(x)),
          filters,
        ],
        apply: ({ weight, bias }, h) => T.add(T.conv2d(h, weight, { stride, padding }), bias),
      },
      x,
    ),
  maxPool: ({ size, stride, padding }, [x]) =>
    T.maxPool2d(requireImages(x), { size, stride, padding }),
  averagePool: ({ size, stride, padding }, [x]) =>
    T.averagePool2d(requireImages(x), { size, stride, padding }),
  globalMaxPool: (_, [x]) => T.max(requireImages(x), [1, 2]),
  globalAveragePool: (_, [x]) => T.mean(requireImages(x), [1, 2]),
  upsample: ({ factor, interpolation }, [x]) =>
    T.upsample2d(requireImages(x), { factor, interpolation }),
  pad: ({ margins }, [x]) => T.pad(requireImages(x), [...margins, [0, 0]]),
  // Ioffe and Szegedy (2015).
  batchNorm({ epsilon, frozen }, [x], pass) {
    const channels = countChannels(x);
    const measure = () =>
      T.treeMap((t) => T.squeeze(t, 0), computeMoments(T.reshape(x, [-1, channels]), [0]));
    return rescaleChannels(
      normalize(x, pass.statistics(channels, frozen ? undefined : measure), epsilon),
      pass,
    );
  },
  // Ba, Kiros and Hinton (2016), over the last axis.
  layerNorm: ({ epsilon }, [x], pass) =>
    rescaleChannels(normalize(x, computeMoments(x, [-1]), epsilon), pass),
  // Wu and He (2018).
  groupNorm({ epsilon, groups }, [x], pass) {
    const channels = countChannels(x);
    if (channels % groups)
      throw new T.ShapeError(`${channels} channels do not make ${groups} equal groups.`);
    const grouped = T.reshape(x, [
      x.shape[0],
      exampleSize(x) / channels,
      groups,
      channels / groups,
    ]);
    return rescaleChannels(
      T.reshape(normalize(grouped, computeMoments(grouped, [1, 3]), epsilon), x.shape),
      pass,
    );
  },
  dropout: ({ rate }, [x], pass) => pass.drop(x, rate),
  leakyRelu: ({ slope }, [x]) => T.where(T.less(0, x), x, T.mul(x, slope)),
  identity: (_, [x]) => x,
  flatten: (_, [x]) => T.reshape(x, [x.shape[0], exampleSize(x)]),
  reshape({ shape }, [x]) {
    const exampleShape = T.resultShape((example) => T.reshape(example, shape), [x.shape.slice(1)]);
    return T.reshape(x, [x.shape[0], ...exampleShape]);
  },
  add(_, inputs) {
    const shapes = inputs.map((x) => `[${x.shape.slice(1).join(", ")}]`);
    if (new Set(shapes).size > 1) throw new T.ShapeError(`It cannot add ${shapes.join(" and ")}.`);
    return inputs.reduce((a, b) => T.add(a, b));
  },
  concat: (_, inputs) => T.concat(inputs, -1),
};

function applyCustomLayer(layer: CustomLayer, inputs: Tensor[], pass: Pass): Tensor {
  const [x] = inputs;
  const y = layer.apply(x, {
    inputs,
    dense: (h, units) => applyDense(h, pass, units),
    linear: (h, { weightShape, apply }) =>
      pass.applyWeights({ kind: "custom", weightShape, apply }, h),
  });
  if (y.shape[0] === x.shape[0]) return y;
  throw new T.ShapeError(
    `It must keep one row for each example, but gave [${y.shape.join(", ")}].`,
  );
}

/** A layer's result for a batch, before its activation. */
export function applyLayer(spec: ParsedLayer | CustomLayer, inputs: Tensor[], pass: Pass): Tensor {
  if (isCustomLayer(spec)) return applyCustomLayer(spec, inputs, pass);
  const operation = operations[spec.type] as Operation<ParsedLayer["type"]>;
  return operation(spec, inputs, pass);
}
