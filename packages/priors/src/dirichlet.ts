import { type Component, OptionError } from "@fsvi/model";
import {
  component,
  type ComponentSchema,
  componentSchema,
  parseOptions,
  positive,
} from "@fsvi/model/internal";
import { full, type Tensor, tensor } from "@fsvi/tensor-core";
import { z } from "zod";

/** A belief about class probabilities, independent at every input. */
export interface DirichletPrior extends Component<"prior on probabilities"> {
  /** β, for this many classes. */
  concentrations(classes: number): Tensor;
}

/**
 * Away from the data, predictions tend to β / Σ β.
 *
 * @param options - `concentration` is β: one for all classes, or one each in their order. It defaults
 * to 1; less widens the regions of confidence, and more narrows them.
 */
export function dirichletPrior(options?: {
  concentration?: number | readonly number[];
}): DirichletPrior {
  const parsed = parseOptions(
    "dirichletPrior",
    z.strictObject({ concentration: z.union([positive, z.array(positive)]).default(1) }),
    options,
  );
  const { concentration } = parsed;
  return {
    ...component("prior on probabilities", "dirichlet", parsed),
    concentrations(classes) {
      if (typeof concentration === "number") return full([classes], concentration);
      if (concentration.length === classes) return tensor(concentration);
      throw new OptionError(
        `dirichletPrior: concentration has ${concentration.length} values for ${classes} classes.`,
      );
    },
  };
}

export const dirichletPriorSchema: ComponentSchema<DirichletPrior> =
  componentSchema<DirichletPrior>("prior on probabilities", () => ({ dirichlet: dirichletPrior }));
