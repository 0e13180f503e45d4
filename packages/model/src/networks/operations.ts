// What each type of layer does to a batch.
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { LayerOf, ParsedLayer } from "./layer-specs";
import type { Layer, Statistics } from "./network";

/** What a layer may ask of the pass that it is in. */
export interface Pass {
  /** The network's outputs, for a dense layer that gives no number of its own. */
  readonly outputs: number;
  /** Applies the layer's weights, which are described here, to `x`. */
  weighted(layer: Pick<Layer, "kind" | "weightShape" | "apply">, x: Tensor): Tensor;
  /** The statistics to normalise by. `measure` gives the batch's, and is absent if they are frozen. */
  statistics(channels: number, measure?: () => Statistics[string]): Statistics[string];
  drop(x: Tensor, rate: number): Tensor;
}

const channelsOf = (x: Tensor) => x.shape[x.rank - 1];

function requireImages(x: Tensor): Tensor {
  if (x.rank === 4) return x;
  throw new T.ShapeError(
    `It needs images, but each example has the shape [${x.shape.slice(1).join(", ")}].`,
  );
}

function moments(x: Tensor, axes: number[]): Statistics[string] {
  const mean = T.mean(x, axes, { keepDims: true });
  return { mean, variance: T.mean(T.square(T.sub(x, mean)), axes, { keepDims: true }) };
}

const normalized = (x: Tensor, { mean, variance }: Statistics[string], epsilon: number) =>
  T.mul(T.sub(x, mean), T.div(1, T.sqrt(T.add(variance, epsilon))));

const rescaled = (x: Tensor, pass: Pass) =>
  pass.weighted(
    {
      kind: "scale",
      weightShape: [channelsOf(x)],
      apply: ({ weight, bias }, h) => T.add(T.mul(h, weight), bias),
    },
    x,
  );

const perExample = (x: Tensor) => x.shape.slice(1).reduce((a, b) => a * b, 1);

type Operation<Type extends ParsedLayer["type"]> = (
  spec: LayerOf<Type>,
  inputs: Tensor[],
  pass: Pass,
) => Tensor;

const operations: { [Type in ParsedLayer["type"]]: Operation<Type> } = {
  dense: ({ units }, [x], pass) =>
    pass.weighted(
      {
        kind: "dense",
        weightShape: [channelsOf(x), units ?? pass.outputs],
        apply: ({ weight, bias }, h) => T.add(T.matmul(h, weight), bias),
      },
      x,
    ),
  conv: ({ size, filters, stride, padding }, [x], pass) =>
    pass.weighted(
      {
        kind: "conv",
        weightShape: [
          ...(typeof size === "number" ? [size, size] : size),
          channelsOf(requireImages(x)),
          filters,
        ],
        apply: ({ weight, bias }, h) => T.add(T.conv2d(h, weight, { stride, padding }), bias),
      },
      x,
    ),
  maxPool: (options, [x]) => T.maxPool2d(requireImages(x), options),
  averagePool: (options, [x]) => T.averagePool2d(requireImages(x), options),
  globalMaxPool: (_, [x]) => T.max(requireImages(x), [1, 2]),
  globalAveragePool: (_, [x]) => T.mean(requireImages(x), [1, 2]),
  upsample: (options, [x]) => T.upsample2d(requireImages(x), options),
  pad: ({ margins }, [x]) => T.pad(requireImages(x), [...margins, [0, 0]]),
  // Ioffe and Szegedy (2015).
  batchNorm({ epsilon, frozen }, [x], pass) {
    const channels = channelsOf(x);
    const measure = () =>
      T.treeMap((t) => T.squeeze(t, 0), moments(T.reshape(x, [-1, channels]), [0]));
    return rescaled(
      normalized(x, pass.statistics(channels, frozen ? undefined : measure), epsilon),
      pass,
    );
  },
  // Ba, Kiros and Hinton (2016), over the last axis.
  layerNorm: ({ epsilon }, [x], pass) => rescaled(normalized(x, moments(x, [-1]), epsilon), pass),
  // Wu and He (2018).
  groupNorm({ epsilon, groups }, [x], pass) {
    const channels = channelsOf(x);
    if (channels % groups)
      throw new T.ShapeError(`${channels} channels do not make ${groups} equal groups.`);
    const grouped = T.reshape(x, [x.shape[0], perExample(x) / channels, groups, channels / groups]);
    return rescaled(
      T.reshape(normalized(grouped, moments(grouped, [1, 3]), epsilon), x.shape),
      pass,
    );
  },
  dropout: ({ rate }, [x], pass) => pass.drop(x, rate),
  leakyRelu: ({ slope }, [x]) => T.where(T.less(0, x), x, T.mul(x, slope)),
  identity: (_, [x]) => x,
  flatten: (_, [x]) => T.reshape(x, [x.shape[0], perExample(x)]),
  reshape({ shape }, [x]) {
    const settled = T.resultShape((example) => T.reshape(example, shape), [x.shape.slice(1)]);
    return T.reshape(x, [x.shape[0], ...settled]);
  },
  add(_, inputs) {
    const shapes = inputs.map((x) => `[${x.shape.slice(1).join(", ")}]`);
    if (new Set(shapes).size > 1) throw new T.ShapeError(`It cannot add ${shapes.join(" and ")}.`);
    return inputs.reduce((a, b) => T.add(a, b));
  },
  concat: (_, inputs) => T.concat(inputs, -1),
};

export function operate<Type extends ParsedLayer["type"]>(
  spec: LayerOf<Type> & { type: Type },
  inputs: Tensor[],
  pass: Pass,
): Tensor {
  return operations[spec.type](spec, inputs, pass);
}
