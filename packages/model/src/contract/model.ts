import type { Tensor } from "@fsvi/tensor-core";
import type { Data } from "../data/data";
import type { Law } from "../likelihoods/likelihood";
import type { Latent } from "../representations/representation";
import { type StoredModel, storeModel } from "../saving/stored-model";
import { type FitContext, nestFit } from "../training/context";
import { createPosterior, getModelParts } from "./create-posterior";
import type { Method } from "./method";
import {
  computeExpectedTargets,
  computeLogProbabilities,
  type ModelParts,
  predictComponents,
  standardizeData,
} from "./model-parts";
import type { Posterior } from "./posterior";

/**
 * The inside of a posterior, for what refines, combines or builds posteriors. Its methods work on
 * tensors in the model's standardised units.
 */
export class Model {
  /** Wraps the parts of a model. */
  constructor(
    /** Its representation, likelihood and units. */
    readonly parts: ModelParts,
  ) {}

  /** The model inside a posterior, or nothing if the value is no posterior. */
  static from(posterior: unknown): Model | undefined {
    const parts = getModelParts(posterior);
    return parts && new Model(parts);
  }

  /** Fits a method as one step of another fit, whose key and monitor it takes. */
  static async fit(method: Method, data: Data, context: FitContext): Promise<Model> {
    return Model.from(await method.fit(data, nestFit(context))) as Model;
  }

  /** The posterior that users hold. */
  toPosterior(): Posterior {
    return createPosterior(this.parts);
  }

  /** Checks more of the user's data, and standardises them as the training data were. */
  standardizeData(data: Pick<Data, "x" | "y">): { x: Tensor; y: Tensor } {
    return standardizeData(this.parts, data);
  }

  /** For regression: the distribution of the targets under each component, with the latent values that it comes from. */
  predictComponents(x: Tensor): { law: Law; latent: Latent } {
    return predictComponents(this.parts, x);
  }

  /** For regression: the expected targets given drawn functions. */
  computeExpectedTargets(f: Tensor): Tensor {
    return computeExpectedTargets(this.parts, f);
  }

  /**
   * For classification: the log probabilities of the classes given each component's logits.
   *
   * @param pooled - The logits belong to no one component, so their temperatures are averaged.
   */
  computeLogProbabilities(f: Tensor, pooled = false): Tensor {
    return computeLogProbabilities(this.parts, f, pooled);
  }

  /** What to save of it inside another representation, which reads it back with `readModel`. */
  store(): StoredModel {
    return storeModel(this.parts);
  }
}
