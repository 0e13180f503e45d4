// Writes a group of element-wise steps as the register program that native/kernels/map.cc runs.
import { formatSpec } from "../../tensor/shape";
import type { Buffer, Field, Instruction, MapStep, View } from "./steps";

/** As `Kind` in native/kernels/map.cc. */
const KINDS = { load: 0, index: 1, apply: 2, store: 3, sum: 4, max: 5 };

/** A line of the program, on values numbered by the line that makes them. */
interface Line {
  kind: keyof typeof KINDS;
  operands: number[];
  detail: Field[];
}

const isSameView = (a: View, b: View) =>
  a.buffer === b.buffer && a.offset === b.offset && `${a.strides}` === `${b.strides}`;

export function buildMapInstruction(
  steps: readonly MapStep[],
  isNeededOutside: (buffer: Buffer) => boolean,
  operations: readonly string[],
): Instruction {
  const lines: Line[] = [];
  const emit = (kind: Line["kind"], operands: number[], ...detail: Field[]) =>
    lines.push({ kind, operands, detail }) - 1;

  const computed = new Map<Buffer, number>();
  const loads: { view: View; value: number }[] = [];
  const read = (view: View): number => {
    const known =
      computed.get(view.buffer) ?? loads.find((load) => isSameView(load.view, view))?.value;
    if (known !== undefined) return known;
    const value = emit("load", [], view);
    loads.push({ view, value });
    return value;
  };
  const emitOperation = (op: MapStep["op"], operands: number[]): number => {
    if (op === "copy") return operands[0];
    if (op === "index") return emit("index", []);
    return emit("apply", operands, operations.indexOf(op));
  };

  const writes: Buffer[] = [];
  for (const { op, reads, write, mode } of steps) {
    const value = emitOperation(op, reads.map(read));
    computed.set(write.buffer, value);
    if (isNeededOutside(write.buffer)) {
      emit(mode, [value], write);
      writes.push(write.buffer);
    }
  }

  const { shape } = steps[0].write;
  const { count, fields } = assignRegisters(lines);
  return {
    name: "map",
    fields: [shape.length, ...shape, count, lines.length, ...fields],
    writes,
    labels: () => [formatGroupLabel(steps)],
  };
}

function formatGroupLabel(steps: readonly MapStep[]): string {
  const names = new Set(steps.map(({ op, mode }) => (mode === "store" ? op : mode)));
  const { shape, buffer } = steps[steps.length - 1].write;
  const name = steps.length > 1 ? `${steps.length} fused (${[...names].join(" ")})` : [...names][0];
  return `${name} ${formatSpec({ shape, dtype: buffer.dtype })}`;
}

/** Gives each value a register, and reuses it after the value's last use. */
function assignRegisters(lines: readonly Line[]): { count: number; fields: Field[] } {
  const lastUse = new Map(lines.flatMap(({ operands }, i) => operands.map((value) => [value, i])));
  const registers: number[] = [];
  const free: number[] = [];
  let count = 0;
  const fields = lines.flatMap(({ kind, operands, detail }, i) => {
    const sources = operands.map((value) => registers[value]);
    const makesValue = KINDS[kind] < KINDS.store;
    if (makesValue) registers[i] = free.pop() ?? count++;
    for (const value of new Set(operands))
      if (lastUse.get(value) === i) free.push(registers[value]);
    return makesValue
      ? [KINDS[kind], registers[i], ...detail, ...sources]
      : [KINDS[kind], ...sources, ...detail];
  });
  return { count, fields };
}
