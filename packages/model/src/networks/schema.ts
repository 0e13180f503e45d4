import { componentOption, type ComponentSchema } from "../components/option";
import { parseOptions } from "../options/parse";
import { lenet, smallCnn, smallResNet } from "./convolutional";
import { helmholtzNetwork } from "./helmholtz";
import { layeredNetwork } from "./layered";
import { mlp } from "./mlp";
import type { Network } from "./network";
import { partsSchema, trainedNetwork, type TrainedParts } from "./trained";

function rebuildTrainedNetwork(options: unknown): Network {
  const schema = partsSchema.extend({ network: networkSchema }).strict();
  return trainedNetwork(parseOptions("trainedNetwork", schema, options) as TrainedParts);
}

export const networkSchema: ComponentSchema<Network> = componentOption<Network>("network", () => ({
  mlp,
  helmholtz: helmholtzNetwork,
  lenet,
  "small-cnn": smallCnn,
  "small-resnet": smallResNet,
  layered: layeredNetwork,
  trained: rebuildTrainedNetwork,
}));
