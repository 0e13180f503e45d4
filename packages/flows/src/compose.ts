import { componentOption, type ComponentSchema, parseOptions } from "@fsvi/model/authoring";
import { z } from "zod";
import { createLayeredFlow, type Flow } from "./flow";
import { affineCoupling, affineFlow } from "./layers/affine";
import { planarFlow } from "./layers/planar";
import { radialFlow } from "./layers/radial";
import { splineCoupling } from "./layers/spline";

/** Takes an options object, like the other factories that `flowSchema` calls. */
function createComposedFlow(options: unknown): Flow {
  const schema = z.strictObject({ flows: z.array(flowSchema).min(1) });
  const parsed = parseOptions("composeFlows", schema, options);
  return createLayeredFlow("composed", parsed, parsed.flows.length, (dimension, index) =>
    parsed.flows[index].build(dimension),
  );
}

/** One flow after another, in the order given. Their log-determinants add. */
export function composeFlows(...flows: Flow[]): Flow {
  return createComposedFlow({ flows });
}

/** The schema of an option that takes a flow, its name or its description. */
export const flowSchema: ComponentSchema<Flow> = componentOption<Flow>("flow", () => ({
  planar: planarFlow,
  radial: radialFlow,
  affine: affineFlow,
  "affine-coupling": affineCoupling,
  "spline-coupling": splineCoupling,
  composed: createComposedFlow,
}));
