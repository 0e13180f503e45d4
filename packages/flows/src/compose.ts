import { type ComponentSchema, componentSchema, parseOptions } from "@fsvi/model/internal";
import { z } from "zod";
import { type Flow, layered } from "./flow";
import { affineCoupling, affineFlow } from "./layers/affine";
import { planarFlow } from "./layers/planar";
import { radialFlow } from "./layers/radial";
import { splineCoupling } from "./layers/spline";

function composedOf(options: unknown): Flow {
  const parsed = parseOptions(
    "composeFlows",
    z.strictObject({ flows: z.array(flowSchema).min(1) }),
    options,
  );
  return layered("composed", parsed, parsed.flows.length, (dimension, i) =>
    parsed.flows[i].build(dimension),
  );
}

/** One flow after another, in the order given. Their log-determinants add. */
export function composeFlows(...flows: Flow[]): Flow {
  return composedOf({ flows });
}

export const flowSchema: ComponentSchema<Flow> = componentSchema<Flow>("flow", () => ({
  planar: planarFlow,
  radial: radialFlow,
  affine: affineFlow,
  "affine-coupling": affineCoupling,
  "spline-coupling": splineCoupling,
  composed: composedOf,
}));
