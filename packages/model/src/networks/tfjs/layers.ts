// Each Keras layer as one of ours.
import { ones, type Shape, type Tensor, zeros } from "@fsvi/tensor-core";
import { activations } from "../activations";
import type { LayerWeights, Statistics } from "../network";

export type Config = Readonly<Record<string, unknown>>;

/** A Keras layer that is being converted. */
export interface KerasSource {
  readonly config: Config;
  /** Of one example, as the layer gets it. */
  readonly shape: Shape;
  readVariable(name: string): Tensor;
  /** Refuses the layer unless a setting is absent or has one of these values, in each of its entries. */
  requireSetting(setting: string, ...values: unknown[]): void;
}

/** One of our layers as plain data, with its trained values. */
export interface Conversion {
  readonly type: string;
  readonly weights?: LayerWeights;
  readonly statistics?: Statistics[string];
  readonly [option: string]: unknown;
}

export const ACTIVATIONS = [...Object.keys(activations), "swish", "linear", "softmax"];

const countChannels = ({ shape }: KerasSource) => shape[shape.length - 1];

function readKernelAndBias({ config, readVariable }: KerasSource): LayerWeights {
  const weight = readVariable("kernel");
  return {
    weight,
    bias:
      config.use_bias === false ? zeros(weight.shape.slice(-1), "float32") : readVariable("bias"),
  };
}

function requireChannelAxis(source: KerasSource): void {
  source.requireSetting("axis", -1, source.shape.length);
}

function convertNormalization(type: string, source: KerasSource): Conversion {
  const { config, readVariable } = source;
  requireChannelAxis(source);
  const weights = {
    weight:
      config.scale === false ? ones([countChannels(source)], "float32") : readVariable("gamma"),
    bias:
      config.center === false ? zeros([countChannels(source)], "float32") : readVariable("beta"),
  };
  return { type, epsilon: config.epsilon ?? 1e-3, weights };
}

const convertPool =
  (type: string) =>
  ({ config }: KerasSource) => ({
    type,
    size: config.pool_size,
    stride: config.strides ?? undefined,
    padding: config.padding,
  });

const convertGlobalPool = (type: string) => (source: KerasSource) => {
  source.requireSetting("keepdims", false);
  return { type };
};

const identity = (): Conversion => ({ type: "identity" });

export const conversions: Record<string, (source: KerasSource) => Conversion> = {
  Dense: (source) => ({
    type: "dense",
    units: source.config.units,
    weights: readKernelAndBias(source),
  }),
  Conv2D(source) {
    const { filters, kernel_size: size, strides: stride, padding } = source.config;
    source.requireSetting("dilation_rate", 1);
    source.requireSetting("groups", 1);
    return { type: "conv", filters, size, stride, padding, weights: readKernelAndBias(source) };
  },
  MaxPooling2D: convertPool("maxPool"),
  AveragePooling2D: convertPool("averagePool"),
  GlobalMaxPooling2D: convertGlobalPool("globalMaxPool"),
  GlobalAveragePooling2D: convertGlobalPool("globalAveragePool"),
  UpSampling2D: ({ config }) => ({
    type: "upsample",
    factor: config.size,
    interpolation: config.interpolation,
  }),
  ZeroPadding2D: ({ config }) => ({ type: "pad", margins: config.padding }),
  BatchNormalization: (source) => ({
    ...convertNormalization("batchNorm", source),
    frozen: true,
    statistics: {
      mean: source.readVariable("moving_mean"),
      variance: source.readVariable("moving_variance"),
    },
  }),
  LayerNormalization: (source) => convertNormalization("layerNorm", source),
  Dropout(source) {
    source.requireSetting("noise_shape");
    return { type: "dropout", rate: source.config.rate };
  },
  Flatten: () => ({ type: "flatten" }),
  Reshape: ({ config }) => ({
    type: "reshape",
    shape: (config.target_shape as unknown[]).map((n) => n ?? -1),
  }),
  Add: () => ({ type: "add" }),
  Concatenate(source) {
    requireChannelAxis(source);
    return { type: "concat" };
  },
  Activation: identity,
  LeakyReLU: ({ config }) => ({ type: "leakyRelu", slope: config.alpha ?? 0.3 }),
  ELU(source) {
    source.requireSetting("alpha", 1);
    return { type: "identity", activation: "elu" };
  },
  Softmax(source) {
    requireChannelAxis(source);
    return { type: "identity", activation: "softmax" };
  },
  ReLU(source) {
    source.requireSetting("max_value", 6);
    for (const setting of ["negative_slope", "threshold"]) source.requireSetting(setting, 0);
    return { type: "identity", activation: source.config.max_value ? "relu6" : "relu" };
  },
  // These act only while TensorFlow.js trains.
  GaussianNoise: identity,
  GaussianDropout: identity,
  AlphaDropout: identity,
  SpatialDropout2D: identity,
};
