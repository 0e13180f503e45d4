import { OptionError } from "../errors";
import { isRectifier } from "./activations";
import { type CustomLayer, isCustomLayer } from "./custom-layer";
import type { ParsedLayer } from "./layer-specs";

export const INPUT = "input";

type Spec = ParsedLayer | CustomLayer;

/** A layer with its name and inputs resolved. */
export interface WiredLayer {
  readonly spec: Spec;
  readonly name: string;
  readonly inputs: readonly string[];
  /** Whether what it reads has last been through a rectifier, which doubles its initial variance. */
  readonly readsRectified: boolean;
}

const MERGING_TYPES = ["add", "concat"];
const RESCALING_TYPES = ["dense", "conv", "batchNorm", "layerNorm", "groupNorm"];

const getType = (spec: Spec) => (isCustomLayer(spec) ? spec.layerType : spec.type);

function givesRectified(spec: Spec, readsRectified: boolean): boolean {
  if (spec.activation) return isRectifier(spec.activation);
  if (isCustomLayer(spec)) return false;
  return spec.type === "leakyRelu" || (readsRectified && !RESCALING_TYPES.includes(spec.type));
}

function checkInputCount(spec: Spec, name: string, count: number): void {
  if (isCustomLayer(spec)) return;
  const merges = MERGING_TYPES.includes(spec.type);
  if (merges && count < 2) throw new OptionError(`The layer "${name}" needs two inputs or more.`);
  if (!merges && count > 1) throw new OptionError(`The layer "${name}" takes one input.`);
}

/** Names the layers and checks that they form one graph from the input to the last of them. */
export function wireLayers(specs: readonly Spec[]): WiredLayer[] {
  const isRectified = new Map([[INPUT, false]]);
  const wired: WiredLayer[] = [];
  for (const spec of specs) {
    const type = getType(spec);
    const name = spec.name ?? type + wired.filter((other) => getType(other.spec) === type).length;
    const inputs = spec.inputs ?? [wired.at(-1)?.name ?? INPUT];
    if (isRectified.has(name))
      throw new OptionError(`The layer "${name}" has a name that is taken.`);
    const unknown = inputs.find((input) => !isRectified.has(input));
    if (unknown !== undefined)
      throw new OptionError(
        `The layer "${name}" reads "${unknown}", which is neither "${INPUT}" nor an earlier layer.`,
      );
    checkInputCount(spec, name, inputs.length);

    const readsRectified = inputs.every((input) => isRectified.get(input));
    isRectified.set(name, givesRectified(spec, readsRectified));
    wired.push({ spec, name, inputs, readsRectified });
  }

  const read = new Set(wired.flatMap((layer) => layer.inputs));
  const unread = wired.slice(0, -1).find(({ name }) => !read.has(name));
  if (unread) throw new OptionError(`No layer reads "${unread.name}".`);
  return wired;
}
