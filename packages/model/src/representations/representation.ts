import type { Key, Shape, Tensor } from "@fsvi/tensor-core";
import type { Units } from "../data/scaling";
import type { Likelihood, LikelihoodParams } from "../likelihoods/likelihood";
import type { Architecture, Weights } from "../networks/network";
import type { Json } from "../options/parse";

/** A representation as it is saved. */
export interface Stored {
  /** Which {@link RepresentationFormat} reads it. */
  readonly type: string;
  /** Its settings. */
  readonly config: Json;
  /** Its tensors, by name. */
  readonly tensors: Readonly<Record<string, Tensor>>;
}

/** The latent functions at some inputs, as a mixture. */
export interface Latent {
  /** components × n × latents. */
  readonly mean: Tensor;
  /** The same shape, where components are Gaussians and not points. */
  readonly variance?: Tensor;
  /** The same shape, where Gaussian components have noise variances of their own, in place of the likelihood's. */
  readonly noise?: Tensor;
  /** The components' shares, which sum to 1, if they are not equal. Classification then needs `marginalDraws`. */
  readonly weights?: Tensor;
}

/** A Gaussian over some of a network's weights, laid out as one float64 vector. */
export interface WeightGaussian {
  /** The network. */
  readonly architecture: Architecture;
  /** Whether all other layers are fixed. */
  readonly lastLayerOnly: boolean;
  /** The mean of the vector. */
  readonly mean: Tensor;
  /** Of the prior that it was fitted under, for each entry, if it remembers. */
  readonly priorPrecision?: Tensor;
  /** One draw of the vector. */
  draw(key: Key): Tensor;
  /** All the network's weights, given the vector. */
  weightsAt(vector: Tensor): Weights;
}

/**
 * A distribution over latent functions of standardised inputs. Prediction and saving are written
 * against this, so a method only has to produce one.
 */
export interface Representation<Details extends object = object> {
  /**
   * The functions at `x`. A row's result must not depend on the other rows.
   *
   * @param gaussian - Whether the likelihood can integrate over Gaussian components.
   */
  latent(x: Tensor, gaussian: boolean): Latent;
  /**
   * For classification, if the components of `latent` are not equally likely draws: such draws at each row, as count × n ×
   * latents, which give the mutual information.
   */
  marginalDraws?(x: Tensor): Tensor;
  /** Whole functions at `x`, as count × n × latents. */
  sample(x: Tensor, count: number, key: Key): Tensor;
  /** What its format needs to rebuild it. */
  store(): Stored;
  /** The distribution after more standardised data, where the method allows. */
  update?(
    x: Tensor,
    y: Tensor,
    likelihood: Likelihood,
    params: LikelihoodParams,
  ): Representation<Details>;
  /** Its distribution of the weights, if that is Gaussian. */
  weightGaussian?(): WeightGaussian;
  /** The relative jitter that its factorisation needed, which the diagnostics then show. */
  readonly jitter?: number;
  /** Properties that the posterior shows as its own. */
  readonly details?: Details;
}

/** What a saved representation is read with. */
export interface StoredReader extends Units {
  /** The stored settings, not yet checked. */
  readonly config: unknown;
  /** How many functions the likelihood needs. */
  readonly latents: number;
  /** A stored tensor. It must exist, be finite, and have this shape and dtype. */
  tensor(name: string, shape: Shape, dtype: Tensor["dtype"]): Tensor;
}

/** How one type of representation is read back. */
export interface RepresentationFormat<Details extends object = object> {
  /** As in {@link Stored}. */
  readonly type: string;
  /** Rebuilds it, and throws if what is stored does not fit. */
  restore(reader: StoredReader): Representation<Details>;
}
