import {
  type Architecture,
  type Hooks,
  layeredNetwork,
  type LayerSpec,
  type Weights,
} from "@fsvi/model";
import { count } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";

export const unetOptions = {
  channels: count.max(256).default(32),
  scales: count.max(6).default(3),
};

type Options = z.output<z.ZodObject<typeof unetOptions>>;

const SKIP_CHANNELS = 4;
const LOGIT_REACH = 15;

/** The prior is tuned to the size of the filters, so what is left of their random start widens the error bars. */
const START_SCALE = Math.sqrt(1 / 6);

/** The part of a layer's name before the stop is its block, whose filters share a prior. */
function layersOf({ channels, scales }: Options): LayerSpec[] {
  const conv = (name: string, options: object = {}): LayerSpec[] => [
    { type: "conv", name, filters: channels, padding: 1, ...options },
    { type: "dropout", rate: 0 },
    { type: "leakyRelu", slope: 0.2, name: `${name}.active` },
  ];
  const levels = Array.from({ length: scales - 1 }, (_, i) => i + 1);
  const encoded = (level: number) => (level === 0 ? "in.a.active" : `down${level}.b.active`);
  return [
    ...conv("in.a"),
    ...levels.flatMap((level) => [
      ...conv(`down${level}.a`, { stride: 2 }),
      ...conv(`down${level}.b`),
    ]),
    ...levels.toReversed().flatMap((level): LayerSpec[] => [
      { type: "upsample", interpolation: "bilinear", name: `larger${level}` },
      ...conv(`skip${level}.a`, {
        filters: SKIP_CHANNELS,
        size: 1,
        padding: 0,
        inputs: [encoded(level - 1)],
      }),
      { type: "concat", inputs: [`larger${level}`, `skip${level}.a.active`] },
      ...conv(`up${level}.a`),
      ...conv(`up${level}.b`),
    ]),
    { type: "conv", name: "out.a", filters: 1, size: 1 },
    { type: "flatten" },
  ];
}

/** A U-Net with its fixed input. */
export interface Generator {
  readonly architecture: Architecture;
  init(key: T.Key): Weights;
  /** height × width, between 0 and 1. */
  image(weights: Weights, hooks?: Hooks): Tensor;
}

/** An image whose sides cannot be halved often enough is padded, and cut back. */
export function unet(input: Tensor, options: Options, dtype: T.FloatType): Generator {
  const [height, width] = input.shape;
  const step = 2 ** (options.scales - 1);
  const padded = T.pad(
    input,
    input.shape.map((extent) => [0, (step - (extent % step)) % step]),
  );
  const architecture = layeredNetwork({ layers: layersOf(options), dtype }).build(
    [...padded.shape, 1],
    padded.size,
  );
  const x = T.cast(T.reshape(padded, [1, ...padded.shape, 1]), dtype);
  return {
    architecture,
    init: (key) =>
      Object.fromEntries(
        Object.entries(architecture.init(key)).map(([name, own]) => [
          name,
          { ...own, weight: T.mul(own.weight, START_SCALE) },
        ]),
      ),
    image(weights, hooks) {
      const logits = T.slice(
        T.slice(T.reshape(architecture.apply(weights, x, hooks), padded.shape), 0, height),
        0,
        width,
        1,
      );
      return T.sigmoid(T.minimum(T.maximum(logits, -LOGIT_REACH), LOGIT_REACH));
    },
  };
}
