// What a stack holds, and how it is laid out in a saved model.
import type { Json, Stored, Units } from "@fsvi/model";
import { Model, nameTensors, type NestedModelReader } from "@fsvi/model/authoring";
import { z } from "zod";

export const STACK_TYPE = "stack";

/** One use of a model in the mixture. */
export interface Share {
  /** What its standard deviations are multiplied by, or its logits divided by. */
  readonly spread: number;
  readonly weight: number;
}

export interface Stack<Details> {
  readonly members: readonly { readonly model: Model; readonly shares: readonly Share[] }[];
  /** For regression: the least variance of any component, for each output. */
  readonly floors: readonly number[];
  /** Plain JSON. */
  readonly details: Details;
}

export function storeStack({ members, floors, details }: Stack<object>): Stored {
  const stored = members.map(({ model }) => model.store());
  const config = {
    members: members.map(({ shares }, i) => ({ shares, model: stored[i].manifest })),
    floors,
    details,
  };
  const tensors = stored.map((model) => model.tensors);
  return {
    type: STACK_TYPE,
    config: config as unknown as Json,
    tensors: nameTensors("members", tensors),
  };
}

const shareSchema = z.object({ spread: z.number().positive(), weight: z.number().positive() });
const memberSchema = z.object({ shares: z.array(shareSchema).min(1), model: z.unknown() });

const describeData = ({ inputShape, targets, classes }: Units) =>
  `${inputShape} ${targets.scale.size} ${classes ? "classification" : "regression"}`;

export function readStack<Details>(
  reader: NestedModelReader,
  detailsSchema: z.ZodType<Details>,
): Stack<Details> {
  const configSchema = z.object({
    members: z.array(memberSchema).min(1),
    floors: z.array(z.number().min(0)).length(reader.latents),
    details: detailsSchema,
  });
  const config = configSchema.parse(reader.config);
  const allShares = config.members.flatMap(({ shares }) => shares);
  const totalWeight = allShares.reduce((total, { weight }) => total + weight, 0);
  if (Math.abs(totalWeight - 1) > 1e-9) throw new Error("its weights do not sum to 1");

  const members = config.members.map(({ shares, model: manifest }, i) => {
    const parts = reader.readModel(`members.${i}`, manifest);
    if (describeData(parts.units) !== describeData(reader))
      throw new Error(`member ${i} is for other data`);
    return { model: new Model(parts), shares };
  });
  return { ...config, members };
}
