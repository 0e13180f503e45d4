import type { WeightPrior } from "@fsvi/model";
import { type ComponentSchema, componentSchema } from "@fsvi/model/internal";
import { flowWeightPrior } from "./flow";
import { gaussianWeightPrior } from "./gaussian";
import { hierarchicalWeightPrior } from "./hierarchical";

export const weightPriorSchema: ComponentSchema<WeightPrior> = componentSchema<WeightPrior>(
  "weight prior",
  () => ({
    gaussian: gaussianWeightPrior,
    hierarchical: hierarchicalWeightPrior,
    flow: flowWeightPrior,
  }),
);
