import { z } from "zod";
import { selectionSchema } from "./rules";

// The return type is inferred, since each learner's option types are derived from these schemas.
// eslint-disable-next-line @typescript-eslint/explicit-module-boundary-types
export const memoryOptions = ({ memoryPerTask = 40, selection = "random" } = {}) => ({
  memoryPerTask: z
    .int()
    .min(0)
    .default(memoryPerTask)
    .describe("How many rows of each task are stored."),
  memoryBudget: z
    .int()
    .positive()
    .default(2000)
    .describe(
      "The most rows that are ever stored. Past that, the tasks with the most rows lose their least useful ones.",
    ),
  selection: selectionSchema
    .prefault(selection)
    .describe("How the stored rows are chosen: random, lambda, leverage or scored."),
});

export type MemoryOptions = z.output<z.ZodObject<ReturnType<typeof memoryOptions>>>;
