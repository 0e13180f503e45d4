import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import type { z } from "zod";
import type { Component, ComponentFactory } from "../components/component";
import { type BaseDefinition, defineComponent, type NoOptions } from "../components/define";
import { componentOption } from "../components/option";
import { readMatrix } from "./inputs";

/** A known trend m(x). A method given one models y − m(x), and adds m back to its predictions. */
export interface MeanFunction extends Component<"mean function"> {
  /** m at n inputs, as n or n × outputs. Both are float64, in the user's units. */
  evaluate(x: Tensor): Tensor;
}

/** What {@link defineMeanFunction} takes. */
export interface MeanFunctionDefinition<Schema extends z.ZodObject> extends BaseDefinition<Schema> {
  /** As in {@link MeanFunction}. */
  evaluate(x: Tensor, options: z.output<Schema>): Tensor;
}

/** Makes the factory of a mean function, for the `meanFunction` option. Its options are never fitted. */
export function defineMeanFunction<Schema extends z.ZodObject = NoOptions>(
  definition: MeanFunctionDefinition<Schema>,
): ComponentFactory<z.input<Schema>, MeanFunction> {
  return defineComponent({
    kind: "mean function",
    type: definition.type,
    schema: definition.schema,
    create: (options) => ({ evaluate: (x: Tensor) => definition.evaluate(x, options) }),
  });
}

export const meanFunctionSchema = componentOption<MeanFunction>("mean function", () => ({}));

/** m(x) as n × outputs, checked to be finite and of that shape. */
export function evaluateMean(meanFunction: MeanFunction, x: Tensor, outputs: number): Tensor {
  const rows = x.shape[0];
  if (rows === 0) return T.zeros([0, outputs]);
  const name = `The mean function "${meanFunction.toJSON().type}"`;
  return readMatrix(meanFunction.evaluate(x), name, { rows, columns: outputs });
}
