import * as T from "@fsvi/tensor-core";
import type { z } from "zod";
import type { ComponentFactory } from "../components/component";
import { type BaseDefinition, defineComponent, type NoOptions } from "../components/define";
import type { Scaling } from "../data/scaling";
import { categorical } from "./classification";
import { computeExactFisherFactor, computeObservedFisherFactor } from "./fisher";
import type { ClassLikelihood, Likelihood, RegressionLikelihood } from "./likelihood";
import { logLikelihood } from "./log-likelihood";

type Provided = "kind" | "toJSON" | "task" | "forTargets";

/** A regression likelihood's `law`, and whichever other members differ from the defaults. */
export type RegressionMembers = Pick<RegressionLikelihood, "law"> &
  Partial<Omit<RegressionLikelihood, Provided>>;

/** A classification likelihood's `logProbabilities`, and whichever other members differ from the defaults. */
export type ClassificationMembers = Pick<ClassLikelihood, "logProbabilities"> &
  Partial<Omit<ClassLikelihood, Provided>>;

/** What {@link defineLikelihood} takes for regression. */
export interface RegressionDefinition<Schema extends z.ZodObject> extends BaseDefinition<Schema> {
  /** Regression is the default. */
  readonly task?: "regression";
  /**
   * Its members, which work on standardised targets.
   *
   * @param targets - How they were standardised, with which to convert an option in the user's units.
   */
  create(options: z.output<Schema>, targets: Scaling): RegressionMembers;
}

/** What {@link defineLikelihood} takes for classification. */
export interface ClassificationDefinition<
  Schema extends z.ZodObject,
> extends BaseDefinition<Schema> {
  /** Selects classification. */
  readonly task: "classification";
  /** Its members. */
  create(options: z.output<Schema>): ClassificationMembers;
}

type Identity = Pick<Likelihood, "kind" | "toJSON">;

const DEFAULTS = { latents: (outputs: number) => outputs, init: () => ({}) };

function completeRegression(
  identity: Identity,
  create: (targets: Scaling) => RegressionMembers,
  targets: Scaling,
): RegressionLikelihood {
  const members = create(targets);
  const likelihood: RegressionLikelihood = {
    ...DEFAULTS,
    latentUnits: members.counts ? "none" : "targets",
    latentTargets(y) {
      // With more latents than outputs, each further function borrows the prior of its output.
      const outputs = y.shape[1];
      const columns = Array.from({ length: likelihood.latents(outputs) }, (_, i) => i % outputs);
      const observed = members.counts ? T.log(T.add(y, 0.5)) : y;
      return { mean: T.gather(observed, columns, 1) };
    },
    fisherFactor: (params, f, y) =>
      computeObservedFisherFactor((latents) => logLikelihood(likelihood, params, latents, y), f),
    ...members,
    ...identity,
    task: "regression",
    forTargets: (scaling) => completeRegression(identity, create, scaling),
  };
  return likelihood;
}

function completeClassification(
  identity: Identity,
  members: ClassificationMembers,
): ClassLikelihood {
  return {
    ...DEFAULTS,
    latentTargets: categorical().latentTargets,
    fisherFactor: (_, f) => computeExactFisherFactor(members.logProbabilities, f),
    ...members,
    ...identity,
    task: "classification",
  };
}

/**
 * Makes the factory of a likelihood for regression. By default it has one latent function for each
 * output and no parameters, and its curvature is the observed information, by differentiation.
 */
export function defineLikelihood<Schema extends z.ZodObject = NoOptions>(
  definition: RegressionDefinition<Schema>,
): ComponentFactory<z.input<Schema>, RegressionLikelihood>;
/** For classification. By default it has one latent function for each class, and its exact Fisher information. */
export function defineLikelihood<Schema extends z.ZodObject = NoOptions>(
  definition: ClassificationDefinition<Schema>,
): ComponentFactory<z.input<Schema>, ClassLikelihood>;
export function defineLikelihood(
  definition: RegressionDefinition<z.ZodObject> | ClassificationDefinition<z.ZodObject>,
): ComponentFactory<never, Likelihood> {
  return defineComponent({
    kind: "likelihood",
    type: definition.type,
    schema: definition.schema,
    create(options, identity): Likelihood {
      if (definition.task === "classification")
        return completeClassification(identity, definition.create(options));
      const unscaled = { center: T.scalar(0), scale: T.scalar(1) };
      return completeRegression(
        identity,
        (targets) => definition.create(options, targets),
        unscaled,
      );
    },
  });
}
