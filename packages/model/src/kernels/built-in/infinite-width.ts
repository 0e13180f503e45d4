// The kernels of infinitely wide networks.
import { OptionError } from "../../errors";
import { defineKernel } from "../define";
import type { Kernel } from "../kernel";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { ScaledKernelOptions } from "./options";
import { rescaleInputs } from "./simple";

/** Options of {@link nngpKernel} and {@link ntkKernel}. Each input first has `offset` subtracted, and is divided by `lengthscale`. */
export interface InfiniteWidthOptions extends ScaledKernelOptions {
  /** Of the hidden units. Defaults to `relu`. */
  activation?: "relu" | "erf";
  /** How many hidden layers. Defaults to 2. */
  depth?: number;
  /** The variance of a weight, times its layer's inputs. Defaults to 2. */
  weightVariance?: number;
  /** The variance of a bias. Defaults to 0.09. */
  biasVariance?: number;
  /** The last layer has those variances too (`body`, the default), or 1 and 0 (`plain`). */
  readout?: "body" | "plain";
  /** What is subtracted from each input. Left out, it is 0, or in a fit the mean input. */
  offset?: number | readonly number[];
  /** Makes the hidden layers convolutions without pooling, of rows that are images of this height, width and channels. Defaults to dense layers. */
  image?: readonly [number, number, number];
  /** The odd side of their filters. Defaults to 3. */
  filter?: number;
}

const designSchema = z.object({
  activation: z.enum(["relu", "erf"]).default("relu"),
  depth: z.int().positive().max(200).default(2),
  weightVariance: z.number().positive().default(2),
  biasVariance: z.number().min(0).default(0.09),
  readout: z.enum(["body", "plain"]).default("body"),
  image: z.tuple([z.int().positive(), z.int().positive(), z.int().positive()]).optional(),
  filter: z
    .int()
    .positive()
    .refine((side) => side % 2 === 1, "must be odd")
    .optional(),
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

/** What a linear layer does to a covariance, before its weight variance: a hidden layer, and the last. */
interface LayerMaps {
  hidden(k: Tensor): Tensor;
  readout(k: Tensor): Tensor;
}

type Covariances = Record<"nngp" | "ntk", Tensor>;

/**
 * Propagates the NNGP and tangent kernels through the layers.
 *
 * @param products - The mean products of the inputs: of a with b, of a with itself, and of b with itself.
 */
function propagateKernels(design: Design, products: Tensor[], maps: LayerMaps): Covariances {
  const { activation, depth, weightVariance, biasVariance } = design;
  const expect = expectations[activation];
  let [k, p, q] = products.map((product) =>
    T.add(T.mul(maps.hidden(product), weightVariance), biasVariance),
  );
  let tangent = k;
  for (let layer = 1; layer <= depth; layer++) {
    const isReadout = layer === depth;
    const isPlain = isReadout && design.readout === "plain";
    const applyWeights = (x: Tensor) =>
      T.mul(isReadout ? maps.readout(x) : maps.hidden(x), isPlain ? 1 : weightVariance);
    const applyLayer = (x: Tensor) => T.add(applyWeights(x), isPlain ? 0 : biasVariance);

    const [value, slope] = expect(k, p, q);
    k = applyLayer(value);
    p = applyLayer(expect(p, p, p)[0]);
    q = applyLayer(expect(q, q, q)[0]);
    tangent = T.add(k, applyWeights(T.mul(slope, tangent)));
  }
  return { nngp: k, ntk: tangent };
}

const DENSE_MAPS: LayerMaps = { hidden: (k) => k, readout: (k) => k };

const meanSquares = (x: Tensor) => T.mean(T.square(x), 1);

function reshapeToImages(x: Tensor, image: readonly number[]): Tensor {
  if (x.shape[1] === image.reduce((a, b) => a * b)) return T.reshape(x, [x.shape[0], ...image]);
  throw new OptionError(
    `The kernel is for images of ${image.join(" x ")}, but a row has ${x.shape[1]} numbers.`,
  );
}

/** The kernels of images that broadcast against each other. A convolution averages a covariance over its window. */
function propagateImages(design: Design, a: Tensor, b: Tensor): Covariances {
  const { filter = 3 } = design;
  const [height, width] = a.shape.slice(-3);
  const createWindowMatrix = (size: number) => {
    const places = T.arange(size, "float64");
    const distances = T.abs(T.sub(T.expandDims(places, 1), places));
    return T.div(T.less(distances, filter / 2), filter);
  };
  const products = [T.mul(a, b), T.square(a), T.square(b)].map((product) => T.mean(product, -1));
  return propagateKernels(design, products, {
    hidden: (k) => T.matmul(createWindowMatrix(height), T.matmul(k, createWindowMatrix(width))),
    readout: (k) => T.mean(k, [-2, -1]),
  });
}

const average = (values: readonly number[]) => values.reduce((a, b) => a + b) / values.length;

function defineInfiniteWidth(type: keyof Covariances) {
  return defineKernel({
    type,
    builtIn: true,
    schema: designSchema,
    hyperparameters: {
      offset: {
        default: 0,
        perInput: true,
        fromData: ({ center, isotropic }) => (isotropic ? average(center) : center),
        fixed: "always",
      },
      lengthscale: {
        perInput: true,
        fromData: ({ spread, isotropic }) => (isotropic ? average(spread) : spread),
      },
    },
    gram(first, second, values, design) {
      const a = rescaleInputs(first, values);
      const b = rescaleInputs(second, values);
      const { image } = design;
      if (image) {
        const computeRow = (one: Tensor) =>
          propagateImages(design, one, reshapeToImages(b, image))[type];
        return T.mapSequentially(computeRow, reshapeToImages(a, image));
      }
      const cross = T.div(T.matmul(a, T.transpose(b)), a.shape[1]);
      const products = [cross, T.expandDims(meanSquares(a), 1), meanSquares(b)];
      return propagateKernels(design, products, DENSE_MAPS)[type];
    },
    diagonal(rows, values, design) {
      const a = rescaleInputs(rows, values);
      if (design.image) {
        const images = reshapeToImages(a, design.image);
        return propagateImages(design, images, images)[type];
      }
      return propagateKernels(design, [meanSquares(a), meanSquares(a), meanSquares(a)], DENSE_MAPS)[
        type
      ];
    },
  });
}

const createNngp = defineInfiniteWidth("nngp");
const createNtk = defineInfiniteWidth("ntk");

/**
 * The covariance of an infinitely wide network with Gaussian weights (Neal, 1996; Lee et al., 2018). From
 * K = σ_w² x·x′/d + σ_b², each layer applies K ← σ_w² E φ(u) φ(v) + σ_b², where u and v have the covariance K.
 * An entry costs an arcsine a layer, and for images one for each pixel.
 */
export const nngpKernel = (options?: InfiniteWidthOptions): Kernel => createNngp(options as never);

/** The tangent kernel of the network of {@link nngpKernel} (Jacot, Gabriel and Hongler, 2018): Θ ← K + σ_w² E φ′(u) φ′(v) Θ. */
export const ntkKernel = (options?: InfiniteWidthOptions): Kernel => createNtk(options as never);
