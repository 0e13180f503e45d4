import type { FloatType } from "@fsvi/tensor-core";
import { z } from "zod";
import { parseOptions } from "../options/parse";
import { type Activation, activationSchema } from "./activations";
import type { LayerSpec } from "./layer-specs";
import { dtypeOption, createNetwork } from "./layered";
import { listDenseLayers } from "./mlp";
import type { Network } from "./network";

/** Options that all ready-made convolutional networks have. */
export interface CnnOptions {
  /** The channels of each stage. Each network gives its own default. */
  channels?: readonly number[];
  /** Of the hidden layers. Defaults to `relu`. */
  activation?: Activation;
  /** Of its weights. Defaults to `float32`. */
  dtype?: FloatType;
}

const createCnnFields = (channels: number[]) => ({
  channels: z.array(z.int().positive()).min(1).default(channels),
  activation: activationSchema.default("relu"),
  dtype: dtypeOption,
});

function createPooledNetwork(
  type: string,
  size: number,
  defaults: { channels: number[]; hidden: number[] },
  options: unknown,
): Network {
  const schema = z.strictObject({
    ...createCnnFields(defaults.channels),
    hidden: z.array(z.int().positive()).default(defaults.hidden),
  });
  const parsed = parseOptions(type, schema, options);
  // An increasing activation commutes with the max pool, and after it has a quarter of the work.
  const stages = parsed.channels.flatMap((filters): LayerSpec[] => [
    { type: "conv", filters, size },
    { type: "maxPool", activation: parsed.activation },
  ]);
  return createNetwork(type, parsed, [...stages, ...listDenseLayers(parsed)]);
}

/**
 * LeNet-5 (LeCun et al., 1998) in its usual modern form: unpadded 5 × 5 convolutions of 6 and 16
 * channels, each with a 2 × 2 max pool, then `hidden` layers of 120 and 84 units. Images must be
 * 16 × 16 or more.
 */
export function lenet(
  options?: CnnOptions & {
    /** The widths of the dense layers. Defaults to `[120, 84]`. */
    hidden?: readonly number[];
  },
): Network {
  return createPooledNetwork("lenet", 5, { channels: [6, 16], hidden: [120, 84] }, options);
}

/**
 * The Fashion-MNIST network of Rudner et al. (2022): unpadded 3 × 3 convolutions of 32 and 64
 * channels, each with a 2 × 2 max pool, then a `hidden` layer of 128 units. Images must be 10 × 10
 * or more.
 */
export function smallCnn(
  options?: CnnOptions & {
    /** The widths of the dense layers. Defaults to `[128]`. */
    hidden?: readonly number[];
  },
): Network {
  return createPooledNetwork("small-cnn", 3, { channels: [32, 64], hidden: [128] }, options);
}

/** Options of {@link smallResNet}. */
export interface ResNetOptions extends CnnOptions {
  /** Residual blocks in each stage. The default of 1 gives 8 layers, and 3 gives ResNet-20. */
  blocks?: number;
  /** `batch`, the default, or `group`, which needs no statistics and so suits small batches. */
  normalization?: "batch" | "group";
}

const resNetSchema = z.strictObject({
  ...createCnnFields([16, 32, 64]),
  blocks: z.int().positive().max(100).default(1),
  normalization: z.enum(["batch", "group"]).default("batch"),
});

/**
 * The residual network of He et al. (2016) for small images: stages of 16, 32 and 64 channels, each
 * at half the last one's resolution, with 1 × 1 convolutions on the shortcuts between them, and a
 * global average before the last layer.
 */
export function smallResNet(options?: ResNetOptions): Network {
  const parsed = parseOptions("smallResNet", resNetSchema, options);
  const { channels, blocks, activation, normalization } = parsed;
  const listNormalizedConv = (
    name: string,
    input: string,
    conv: { filters: number; size: number; stride: number },
    finalActivation?: Activation,
  ): LayerSpec[] => {
    const groups = [8, 4, 2, 1].find((n) => conv.filters % n === 0) as number;
    return [
      { type: "conv", ...conv, padding: "same", inputs: [input] },
      {
        ...(normalization === "batch" ? { type: "batchNorm" } : { type: "groupNorm", groups }),
        name,
        activation: finalActivation,
      },
    ];
  };

  let trunk = "stem";
  const layers = listNormalizedConv(
    trunk,
    "input",
    { filters: channels[0], size: 3, stride: 1 },
    activation,
  );
  for (let i = 0; i < channels.length * blocks; i++) {
    const name = `block${i}`;
    const filters = channels[Math.floor(i / blocks)];
    const stride = i > 0 && i % blocks === 0 ? 2 : 1;
    layers.push(
      ...listNormalizedConv(`${name}a`, trunk, { filters, size: 3, stride }, activation),
      ...listNormalizedConv(`${name}b`, `${name}a`, { filters, size: 3, stride: 1 }),
      ...(stride > 1
        ? listNormalizedConv(`${name}shortcut`, trunk, { filters, size: 1, stride })
        : []),
      {
        type: "add",
        name,
        activation,
        inputs: [`${name}b`, stride > 1 ? `${name}shortcut` : trunk],
      },
    );
    trunk = name;
  }
  return createNetwork("small-resnet", parsed, [
    ...layers,
    { type: "globalAveragePool" },
    { type: "dense" },
  ]);
}
