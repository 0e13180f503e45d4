// Each Keras layer as one of ours.
import { ones, type Shape, type Tensor, zeros } from "@fsvi/tensor-core";
import { activations } from "../activations";
import type { LayerWeights, Statistics } from "../network";

export type Config = Readonly<Record<string, unknown>>;

export interface Source {
  readonly config: Config;
  /** Of one example, as the layer gets it. */
  readonly shape: Shape;
  variable(name: string): Tensor;
  /** Refuses the layer unless a setting is absent or has one of these values, in each of its entries. */
  only(setting: string, ...values: unknown[]): void;
}

export interface Conversion {
  readonly type: string;
  readonly weights?: LayerWeights;
  readonly statistics?: Statistics[string];
  readonly [option: string]: unknown;
}

export const ACTIVATIONS = [...Object.keys(activations), "swish", "linear", "softmax"];

const channelsOf = ({ shape }: Source) => shape[shape.length - 1];

function kernelAndBias({ config, variable }: Source): LayerWeights {
  const weight = variable("kernel");
  return {
    weight,
    bias: config.use_bias === false ? zeros(weight.shape.slice(-1), "float32") : variable("bias"),
  };
}

function alongChannels(source: Source): void {
  source.only("axis", -1, source.shape.length);
}

function normalization(type: string, source: Source): Conversion {
  const { config, variable } = source;
  alongChannels(source);
  const weights = {
    weight: config.scale === false ? ones([channelsOf(source)], "float32") : variable("gamma"),
    bias: config.center === false ? zeros([channelsOf(source)], "float32") : variable("beta"),
  };
  return { type, epsilon: config.epsilon ?? 1e-3, weights };
}

const pool =
  (type: string) =>
  ({ config }: Source) => ({
    type,
    size: config.pool_size,
    stride: config.strides ?? undefined,
    padding: config.padding,
  });

const globalPool = (type: string) => (source: Source) => (source.only("keepdims", false), { type });

const identity = (): Conversion => ({ type: "identity" });

export const conversions: Record<string, (source: Source) => Conversion> = {
  Dense: (source) => ({
    type: "dense",
    units: source.config.units,
    weights: kernelAndBias(source),
  }),
  Conv2D(source) {
    const { filters, kernel_size: size, strides: stride, padding } = source.config;
    source.only("dilation_rate", 1);
    source.only("groups", 1);
    return { type: "conv", filters, size, stride, padding, weights: kernelAndBias(source) };
  },
  MaxPooling2D: pool("maxPool"),
  AveragePooling2D: pool("averagePool"),
  GlobalMaxPooling2D: globalPool("globalMaxPool"),
  GlobalAveragePooling2D: globalPool("globalAveragePool"),
  UpSampling2D: ({ config }) => ({
    type: "upsample",
    factor: config.size,
    interpolation: config.interpolation,
  }),
  ZeroPadding2D: ({ config }) => ({ type: "pad", margins: config.padding }),
  BatchNormalization: (source) => ({
    ...normalization("batchNorm", source),
    frozen: true,
    statistics: {
      mean: source.variable("moving_mean"),
      variance: source.variable("moving_variance"),
    },
  }),
  LayerNormalization: (source) => normalization("layerNorm", source),
  Dropout: (source) => (source.only("noise_shape"), { type: "dropout", rate: source.config.rate }),
  Flatten: () => ({ type: "flatten" }),
  Reshape: ({ config }) => ({
    type: "reshape",
    shape: (config.target_shape as unknown[]).map((n) => n ?? -1),
  }),
  Add: () => ({ type: "add" }),
  Concatenate: (source) => (alongChannels(source), { type: "concat" }),
  Activation: identity,
  LeakyReLU: ({ config }) => ({ type: "leakyRelu", slope: config.alpha ?? 0.3 }),
  ELU: (source) => (source.only("alpha", 1), { type: "identity", activation: "elu" }),
  Softmax: (source) => (alongChannels(source), { type: "identity", activation: "softmax" }),
  ReLU(source) {
    source.only("max_value", 6);
    for (const setting of ["negative_slope", "threshold"]) source.only(setting, 0);
    return { type: "identity", activation: source.config.max_value ? "relu6" : "relu" };
  },
  // These act only while TensorFlow.js trains.
  GaussianNoise: identity,
  GaussianDropout: identity,
  AlphaDropout: identity,
  SpatialDropout2D: identity,
};
