// Composes a subset of the weights with a structure for their curvature.
import type { Architecture } from "@fsvi/model";
import { WeightView } from "../jacobian/view";
import { dataSpaceStructure } from "./data-space";
import { diagonalStructure } from "./diagonal";
import { fullStructure } from "./full";
import { kroneckerStructure } from "./kronecker";
import { lowRankStructure } from "./low-rank";
import type { Choices } from "./options";
import type { Structure } from "./structure";

/** The part of a Laplace approximation that does not depend on the data. */
export interface Design {
  readonly choices: Choices;
  readonly view: WeightView;
  readonly structure: Structure;
}

function createStructure({ structure, curvature }: Choices, view: WeightView): Structure {
  switch (structure.type) {
    case "kronecker":
      return kroneckerStructure(view, structure.damping);
    case "full":
      return fullStructure(view);
    case "diagonal":
      return diagonalStructure(view);
    case "low-rank":
      return lowRankStructure(view, structure);
    case "gp": {
      const directionsPerRow = curvature === "gauss-newton" ? view.architecture.outputs : 1;
      return dataSpaceStructure(view, structure, directionsPerRow);
    }
  }
}

/** @param indices - For a subnetwork, the increasing indices of its weights. */
export function createDesign(
  architecture: Architecture,
  { subset, structure, curvature, priorGroups }: Choices,
  indices?: readonly number[],
): Design {
  const choices = { subset, structure, curvature, priorGroups };
  const view = new WeightView(architecture, {
    lastLayerOnly: subset.type === "last-layer",
    indices,
    jointBias: structure.type === "kronecker" && structure.jointBias,
    independentOutputs: structure.type === "gp" && structure.independentOutputs,
    perTensor: priorGroups === "per-tensor",
  });
  return { choices, view, structure: createStructure(choices, view) };
}
