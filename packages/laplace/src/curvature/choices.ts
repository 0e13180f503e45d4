// The independent choices of a Laplace approximation, and what they make together.
import type { Architecture } from "@fsvi/model";
import { count } from "@fsvi/model/internal";
import { z } from "zod";
import { WeightView } from "../jacobian/view";
import { variant } from "../variant";
import { dataSpaceStructure } from "./data-space";
import { diagonalStructure } from "./diagonal";
import { fullStructure } from "./full";
import { kroneckerStructure } from "./kronecker";
import { lowRankStructure } from "./low-rank";
import type { Structure } from "./structure";

const of = <Type extends string, Fields extends z.ZodRawShape>(type: Type, fields: Fields) =>
  z.strictObject({ type: z.literal(type), ...fields });

const subsets = z.discriminatedUnion("type", [
  of("all", {}),
  of("last-layer", {}),
  of("subnetwork", {
    size: count.default(1000),
    select: z.enum(["variance", "magnitude"]).default("variance"),
  }),
]);

const structures = z.discriminatedUnion("type", [
  of("kronecker", {
    damping: z.enum(["none", "plain", "balanced"]).default("none"),
    jointBias: z.boolean().default(false),
  }),
  of("full", {}),
  of("diagonal", {}),
  of("low-rank", { rank: count.default(100), passes: count.default(4) }),
  of("gp", {
    points: count.optional(),
    select: z.enum(["random", "curvature"]).default("random"),
    scale: z.enum(["likelihood", "prior"]).default("likelihood"),
    independentOutputs: z.boolean().default(false),
  }),
]);

export const choiceOptions = {
  subset: variant(subsets)
    .prefault("last-layer")
    .describe(
      "The weights to be unsure about: last-layer, all, or a subnetwork of the `size` with the largest variance or magnitude (`select`).",
    ),
  structure: variant(structures)
    .prefault("kronecker")
    .describe(
      "How their curvature is held: kronecker (`damping`, `jointBias`), full, diagonal, low-rank (`rank`, `passes`), or gp (`points`, `select`, `scale`, `independentOutputs`).",
    ),
  curvature: z
    .enum(["gauss-newton", "sampled-fisher", "empirical-fisher"])
    .default("gauss-newton")
    .describe(
      "Exact; an unbiased estimate from one backward pass; or the squared gradients at the true labels.",
    ),
  priorGroups: z
    .enum(["shared", "per-tensor"])
    .default("shared")
    .describe("One prior precision, or one for each weight matrix and each bias."),
};

export type Choices = z.output<z.ZodObject<typeof choiceOptions>>;

/** Everything about an approximation that no data have touched. */
export interface Design {
  readonly choices: Choices;
  readonly view: WeightView;
  readonly structure: Structure;
}

function structureOf({ structure: spec, curvature }: Choices, view: WeightView): Structure {
  switch (spec.type) {
    case "kronecker":
      return kroneckerStructure(view, spec.damping);
    case "full":
      return fullStructure(view);
    case "diagonal":
      return diagonalStructure(view);
    case "low-rank":
      return lowRankStructure(view, spec);
    case "gp":
      return dataSpaceStructure(
        view,
        spec,
        curvature === "gauss-newton" ? view.architecture.outputs : 1,
      );
  }
}

/** @param places - The weights of a subnetwork. */
export function designOf(
  architecture: Architecture,
  { subset, structure, curvature, priorGroups }: Choices,
  places?: readonly number[],
): Design {
  const choices = { subset, structure, curvature, priorGroups };
  const view = new WeightView(architecture, {
    lastLayerOnly: subset.type === "last-layer",
    places,
    jointBias: structure.type === "kronecker" && structure.jointBias,
    independentOutputs: structure.type === "gp" && structure.independentOutputs,
    perTensor: priorGroups === "per-tensor",
  });
  return { choices, view, structure: structureOf(choices, view) };
}
