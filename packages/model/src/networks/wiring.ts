import { OptionError } from "../errors";
import { isRectifier } from "./activations";
import type { ParsedLayer } from "./layer-specs";

export const INPUT = "input";

/** A layer with its name and inputs settled. */
export interface WiredLayer {
  readonly spec: ParsedLayer;
  readonly name: string;
  readonly inputs: readonly string[];
  /** Whether what it reads has last been through a rectifier. */
  readonly readsRectified: boolean;
}

const MERGES = ["add", "concat"];
const RESCALES = ["dense", "conv", "batchNorm", "layerNorm", "groupNorm"];

/** Names the layers and checks that they form one graph from the input to the last of them. */
export function wire(specs: readonly ParsedLayer[]): WiredLayer[] {
  const rectified = new Map([[INPUT, false]]);
  const wired: WiredLayer[] = [];
  for (const spec of specs) {
    const { type, activation, inputs = [wired.at(-1)?.name ?? INPUT] } = spec;
    const name = spec.name ?? type + wired.filter((other) => other.spec.type === type).length;
    const refuse = (problem: string) => new OptionError(`The layer "${name}" ${problem}.`);
    const unknown = inputs.find((input) => !rectified.has(input));
    if (rectified.has(name)) throw refuse("has a name that is taken");
    if (unknown !== undefined)
      throw refuse(`reads "${unknown}", which is neither "${INPUT}" nor an earlier layer`);
    if (MERGES.includes(type) !== inputs.length > 1) {
      throw refuse(MERGES.includes(type) ? "needs two inputs or more" : "takes one input");
    }
    const readsRectified = inputs.every((input) => rectified.get(input));
    rectified.set(
      name,
      activation
        ? isRectifier(activation)
        : type === "leakyRelu" || (readsRectified && !RESCALES.includes(type)),
    );
    wired.push({ spec, name, inputs, readsRectified });
  }
  const read = new Set(wired.flatMap((layer) => layer.inputs));
  const unread = wired.slice(0, -1).find(({ name }) => !read.has(name));
  if (unread) throw new OptionError(`No layer reads "${unread.name}".`);
  return wired;
}
