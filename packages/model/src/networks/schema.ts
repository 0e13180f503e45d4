import { z } from "zod";
import { type ComponentSchema, componentSchema } from "../options/component";
import { count, parseOptions } from "../options/parse";
import { lenet, smallCnn, smallResNet } from "./convolutional";
import { helmholtzNetwork } from "./helmholtz";
import { layeredNetwork } from "./layered";
import { mlp } from "./mlp";
import type { Network } from "./network";
import { trainedNetwork, type TrainedParts } from "./trained";

function trained(options: unknown): Network {
  const schema = z.strictObject({
    network: networkSchema,
    inputShape: z.array(count),
    outputs: count,
    weights: z.unknown(),
    statistics: z.unknown().optional(),
    finalActivation: z.enum(["softmax", "sigmoid"]).optional(),
  });
  return trainedNetwork(parseOptions("trainedNetwork", schema, options) as TrainedParts);
}

export const networkSchema: ComponentSchema<Network> = componentSchema<Network>("network", () => ({
  mlp,
  helmholtz: helmholtzNetwork,
  lenet,
  "small-cnn": smallCnn,
  "small-resnet": smallResNet,
  layered: layeredNetwork,
  trained,
}));
