// Encodes a graph as the words that native/runtime/program.cc reads.
import type { Graph } from "../../graph/graph";
import type { Addon } from "../../host/host";
import { DTYPES } from "../../tensor/dtype";
import type { Tensor } from "../../tensor/tensor";
import { planArena } from "./arena";
import { fuse } from "./fuse";
import { lower } from "./lower";
import { buildMapInstruction } from "./registers";
import {
  type Buffer,
  type Field,
  type Instruction,
  isMapStep,
  listBuffers,
  type Step,
} from "./steps";

export interface Encoded {
  readonly words: readonly number[];
  readonly arenaBytes: number;
  /** To be passed after the inputs and outputs. */
  readonly constants: readonly Tensor[];
  /** One for each of the program's timers. */
  labels(): string[];
}

/** As `Buffer::Home` in native/runtime/decoder.h. */
const ARGUMENT = 0;
const ARENA = 1;
const LITERAL = 2;

export function encode(graph: Graph, addon: Addon): Encoded {
  const { steps, args, constants } = lower(graph, (body) => encode(body, addon));
  const isArgument = new Set(args);
  const instructions = toInstructions(fuse(steps), isArgument, addon);
  const { offsets, bytes } = planArena(instructions, isArgument);

  const buffers = [...new Set([...args, ...instructions.flatMap(listBuffers)])];
  const ids = new Map(buffers.map((buffer, id) => [buffer, id]));
  const getId = (buffer: Buffer) => ids.get(buffer) as number;

  const encodeBuffer = (buffer: Buffer): number[] => {
    const header = [DTYPES.indexOf(buffer.dtype), buffer.size];
    if (isArgument.has(buffer)) return [...header, ARGUMENT];
    if (buffer.literal !== undefined) return [...header, LITERAL, buffer.literal];
    return [...header, ARENA, offsets.get(buffer) as number];
  };
  const encodeField = (field: Field): number | number[] => {
    if (typeof field === "number") return field;
    if ("span" in field) return [getId(field.span.buffer), field.span.offset];
    return [getId(field.buffer), field.offset, ...field.strides];
  };

  const words = [
    bytes,
    buffers.length,
    ...buffers.flatMap(encodeBuffer),
    instructions.length,
    ...instructions.flatMap(({ name, fields }) => [
      addon.instructions.indexOf(name),
      ...fields.flatMap(encodeField),
    ]),
  ];
  const labels = () => instructions.flatMap((instruction) => instruction.labels());
  return { words, arenaBytes: bytes, constants, labels };
}

/** One instruction for each group. A fused group stores only the buffers that are used outside it. */
function toInstructions(
  groups: readonly Step[][],
  args: ReadonlySet<Buffer>,
  addon: Addon,
): Instruction[] {
  const shared = new Set(args);
  const seen = new Set<Buffer>();
  for (const group of groups) {
    for (const buffer of new Set(group.flatMap(listBuffers))) {
      if (seen.has(buffer)) shared.add(buffer);
      seen.add(buffer);
    }
  }
  return groups.map((group) =>
    group.every(isMapStep)
      ? buildMapInstruction(group, (buffer) => shared.has(buffer), addon.operations)
      : (group[0] as Instruction),
  );
}
