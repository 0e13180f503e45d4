import { type Component, OptionError } from "@fsvi/model";
import {
  componentOption,
  type ComponentSchema,
  describeComponent,
  parseOptions,
} from "@fsvi/model/authoring";
import { full, type Tensor, tensor } from "@fsvi/tensor-core";
import { z } from "zod";

/** A prior on class probabilities, independent at every input. */
export interface DirichletPrior extends Component<"prior on probabilities"> {
  /** β, for this many classes. */
  concentrations(classes: number): Tensor;
}

/**
 * Away from the data, predictions tend to β / Σ β.
 */
export function dirichletPrior(options?: {
  /**
   * β: one for all classes, or one each in their order. Defaults to 1. Less widens the regions in
   * which predictions are confident, and more narrows them.
   */
  concentration?: number | readonly number[];
}): DirichletPrior {
  const parsed = parseOptions(
    "dirichletPrior",
    z.strictObject({
      concentration: z.union([z.number().positive(), z.array(z.number().positive())]).default(1),
    }),
    options,
  );
  const { concentration } = parsed;
  return {
    ...describeComponent("prior on probabilities", "dirichlet", parsed),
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
  componentOption<DirichletPrior>("prior on probabilities", () => ({ dirichlet: dirichletPrior }));
