import type { WeightPrior } from "@fsvi/model";
import { componentOption, type ComponentSchema } from "@fsvi/model/authoring";
import { flowWeightPrior } from "./flow";
import { gaussianWeightPrior } from "./gaussian";
import { hierarchicalWeightPrior } from "./hierarchical";

export const weightPriorSchema: ComponentSchema<WeightPrior> = componentOption<WeightPrior>(
  "weight prior",
  () => ({
    gaussian: gaussianWeightPrior,
    hierarchical: hierarchicalWeightPrior,
    flow: flowWeightPrior,
  }),
);
