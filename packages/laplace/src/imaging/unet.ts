import {
  type Architecture,
  type Hooks,
  layeredNetwork,
  type LayerSpec,
  type Weights,
} from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { clamp } from "../common/tensors";
import type { DipSettings } from "./options";

type UnetOptions = Pick<DipSettings, "channels" | "scales">;

const SKIP_CHANNELS = 4;
const MAX_LOGIT = 15;

/** Shrinks the initial filters. The prior is tuned to their size, so what is left of a random start widens the error bars. */
const INIT_SCALE = Math.sqrt(1 / 6);

/** The part of a layer's name before the dot is its block, whose filters share a prior. */
function specifyLayers({ channels, scales }: UnetOptions): LayerSpec[] {
  const conv = (name: string, options: object = {}): LayerSpec[] => [
    { type: "conv", name, filters: channels, padding: 1, ...options },
    { type: "dropout", rate: 0 },
    { type: "leakyRelu", slope: 0.2, name: `${name}.active` },
  ];
  const levels = Array.from({ length: scales - 1 }, (_, i) => i + 1);
  const nameEncoderOutput = (level: number) =>
    level === 0 ? "in.a.active" : `down${level}.b.active`;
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
        inputs: [nameEncoderOutput(level - 1)],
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
export interface ImageGenerator {
  readonly architecture: Architecture;
  init(key: T.Key): Weights;
  /** The image, as height × width, between 0 and 1. */
  generate(weights: Weights, hooks?: Hooks): Tensor;
}

/** A U-Net that reads `input`. If its sides cannot be halved often enough it is padded, and the output is cropped. */
export function createUnet(
  input: Tensor,
  options: UnetOptions,
  dtype: T.FloatType,
): ImageGenerator {
  const [height, width] = input.shape;
  const stride = 2 ** (options.scales - 1);
  const padded = T.pad(
    input,
    input.shape.map((extent) => [0, (stride - (extent % stride)) % stride]),
  );
  const network = layeredNetwork({ layers: specifyLayers(options), dtype });
  const architecture = network.build([...padded.shape, 1], padded.size);
  const x = T.cast(T.reshape(padded, [1, ...padded.shape, 1]), dtype);
  return {
    architecture,
    init(key) {
      const layers = Object.entries(architecture.init(key)).map(([name, layer]) => [
        name,
        { ...layer, weight: T.mul(layer.weight, INIT_SCALE) },
      ]);
      return Object.fromEntries(layers);
    },
    generate(weights, hooks) {
      const paddedLogits = T.reshape(architecture.apply(weights, x, hooks), padded.shape);
      const logits = T.slice(T.slice(paddedLogits, 0, height), 0, width, 1);
      return T.sigmoid(clamp(logits, -MAX_LOGIT, MAX_LOGIT));
    },
  };
}
