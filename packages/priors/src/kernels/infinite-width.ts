// The kernels of infinitely wide networks.
import { OptionError } from "@fsvi/model";
import { count, mapInTurn, parseOptions, positive } from "@fsvi/model/internal";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { basicKernel, type Hyperparameter, perInput } from "./basic";
import type { Kernel, ScaledKernelOptions } from "./kernel";

/** Options of {@link nngpKernel} and {@link ntkKernel}. Each input is first measured from `offset` in units of `lengthscale`. */
export interface InfiniteWidthOptions extends ScaledKernelOptions {
  /** Defaults to `relu`. */
  activation?: "relu" | "erf";
  /** How many hidden layers. Defaults to 2. */
  depth?: number;
  /** Of a weight, times its layer's inputs. Defaults to 2. */
  weightVariance?: number;
  /** Of a bias. Defaults to 0.09. */
  biasVariance?: number;
  /** The last layer has those variances too (`body`, the default), or 1 and 0 (`plain`). */
  readout?: "body" | "plain";
  /** Left out, it is 0, or in a fit the mean input. */
  offset?: number | readonly number[];
  /** Makes the hidden layers convolutions without pooling, of rows that are images of this height, width and channels. */
  image?: readonly [number, number, number];
  /** The odd side of their filters. Defaults to 3. */
  filter?: number;
}

const designSchema = z.object({
  activation: z.enum(["relu", "erf"]).default("relu"),
  depth: count.max(200).default(2),
  weightVariance: positive.default(2),
  biasVariance: z.number().min(0).default(0.09),
  readout: z.enum(["body", "plain"]).default("body"),
  image: z.tuple([count, count, count]).optional(),
  filter: count.refine((side) => side % 2 === 1, "must be odd").optional(),
});

type Design = z.output<typeof designSchema>;

/** At 1 itself the slope of the arcsine is infinite. */
const NEARLY_ONE = 1 - 1e-15;

/** E φ(u) φ(v) and E φ′(u) φ′(v), for Gaussians with the covariance k and the variances p and q. */
const expectations = {
  relu(k: Tensor, p: Tensor, q: Tensor): Tensor[] {
    const scale = T.sqrt(T.add(T.mul(p, q), 1e-300));
    const cosine = T.maximum(T.minimum(T.div(k, scale), NEARLY_ONE), -NEARLY_ONE);
    const slope = T.add(T.div(T.asin(cosine), 2 * Math.PI), 0.25);
    const sine = T.sqrt(T.mul(T.sub(1, cosine), T.add(1, cosine)));
    return [T.mul(scale, T.add(T.div(sine, 2 * Math.PI), T.mul(slope, cosine))), slope];
  },
  erf(k: Tensor, p: Tensor, q: Tensor): Tensor[] {
    const scale = T.sqrt(T.mul(T.add(p, 0.5), T.add(q, 0.5)));
    const sine = T.maximum(T.minimum(T.div(k, scale), NEARLY_ONE), -NEARLY_ONE);
    return [
      T.mul(T.asin(sine), 2 / Math.PI),
      T.div(2 / Math.PI, T.mul(scale, T.sqrt(T.sub(1, T.square(sine))))),
    ];
  },
};

/** @param products - The mean products of the inputs: across, and of each side with itself. */
function throughLayers(
  design: Design,
  tangent: boolean,
  products: Tensor[],
  { pooled, averaged }: Record<"pooled" | "averaged", (k: Tensor) => Tensor>,
): Tensor {
  const { activation, depth, weightVariance, biasVariance } = design;
  let [k, p, q] = products.map((each) => T.add(T.mul(pooled(each), weightVariance), biasVariance));
  let theta = k;
  for (let layer = 1; layer <= depth; layer++) {
    const [gain, bias] =
      layer === depth && design.readout === "plain" ? [1, 0] : [weightVariance, biasVariance];
    const linear = (each: Tensor) => T.mul(layer === depth ? averaged(each) : pooled(each), gain);
    const [value, slope] = expectations[activation](k, p, q);
    [k, p, q] = [value, ...[p, q].map((own) => expectations[activation](own, own, own)[0])].map(
      (each) => T.add(linear(each), bias),
    );
    theta = T.add(k, linear(T.mul(slope, theta)));
  }
  return tangent ? theta : k;
}

type Pairing = (a: Tensor, b: Tensor) => Tensor;

function dense(design: Design, tangent: boolean): Record<"across" | "alike", Pairing> {
  const plain = { pooled: (k: Tensor) => k, averaged: (k: Tensor) => k };
  const sizes = (x: Tensor) => T.mean(T.square(x), 1);
  return {
    across: (a, b) =>
      throughLayers(
        design,
        tangent,
        [T.div(T.matmul(a, T.transpose(b)), a.shape[1]), T.expandDims(sizes(a), 1), sizes(b)],
        plain,
      ),
    alike: (a) => throughLayers(design, tangent, [sizes(a), sizes(a), sizes(a)], plain),
  };
}

function convolutional(
  design: Design,
  tangent: boolean,
  image: number[],
): Record<"across" | "alike", Pairing> {
  const { filter = 3 } = design;
  const band = (size: number) =>
    T.div(
      T.less(
        T.abs(T.sub(T.expandDims(T.arange(size, "float64"), 1), T.arange(size, "float64"))),
        filter / 2,
      ),
      filter,
    );
  const windows = {
    pooled: (k: Tensor) => T.matmul(band(image[0]), T.matmul(k, band(image[1]))),
    averaged: (k: Tensor) => T.mean(k, [-2, -1]),
  };
  const shaped = (x: Tensor) => {
    if (x.shape[1] === image.reduce((a, b) => a * b)) return T.reshape(x, [x.shape[0], ...image]);
    throw new OptionError(
      `The kernel is for images of ${image.join(" x ")}, but a row has ${x.shape[1]} numbers.`,
    );
  };
  const paired: Pairing = (a, b) =>
    throughLayers(
      design,
      tangent,
      [T.mul(a, b), T.square(a), T.square(b)].map((each) => T.mean(each, -1)),
      windows,
    );
  return {
    across: (a, b) => mapInTurn((one: Tensor) => paired(one, shaped(b)), shaped(a)),
    alike: (a) => paired(shaped(a), shaped(a)),
  };
}

const average = (values: readonly number[]) => values.reduce((a, b) => a + b) / values.length;

const hyperparameters: Record<"offset" | "lengthscale", Hyperparameter> = {
  offset: {
    schema: perInput(z.number()),
    standard: 0,
    fromData: ({ center, isotropic }) => (isotropic ? average(center) : center),
    fixed: "always",
  },
  lengthscale: {
    schema: perInput(positive),
    standard: 1,
    fromData: ({ spread, isotropic }) => (isotropic ? average(spread) : spread),
  },
};

function infiniteWidth(type: "nngp" | "ntk", options: object = {}): Kernel {
  const design = parseOptions(type, designSchema, options);
  const { across, alike } = design.image
    ? convolutional(design, type === "ntk", design.image)
    : dense(design, type === "ntk");
  const measured = (x: Tensor, h: Record<"offset" | "lengthscale", Tensor>) =>
    T.div(T.sub(x, h.offset), h.lengthscale);
  return basicKernel(
    type,
    {
      hyperparameters,
      design,
      gram: (a, b, h) => across(measured(a, h), measured(b, h)),
      diagonal: (a, h) => alike(measured(a, h), a),
    },
    Object.fromEntries(
      Object.entries(options).filter(([name]) => !Object.hasOwn(designSchema.shape, name)),
    ),
  );
}

/**
 * The covariance of an infinitely wide network with Gaussian weights (Neal, 1996; Lee et al., 2018). From
 * K = σ_w² x·x′/d + σ_b², each layer applies K ← σ_w² E φ(u) φ(v) + σ_b², where u and v have the covariance K.
 * An entry costs an arcsine a layer, and for images one for each pixel.
 */
export const nngpKernel = (options?: InfiniteWidthOptions): Kernel =>
  infiniteWidth("nngp", options);

/** The tangent kernel of the network of {@link nngpKernel} (Jacot, Gabriel and Hongler, 2018): Θ ← K + σ_w² E φ′(u) φ′(v) Θ. */
export const ntkKernel = (options?: InfiniteWidthOptions): Kernel => infiniteWidth("ntk", options);
