import { host } from "#host";
import { SizeLimitError } from "../../errors";
import { bytesPerElement } from "../../tensor/dtype";
import { type Buffer, type Instruction, listBuffers } from "./steps";

const CACHE_LINE = 64;

/** Gives each intermediate buffer a byte offset: the lowest that overlaps no live buffer (first fit). */
export function planArena(
  instructions: readonly Instruction[],
  args: ReadonlySet<Buffer>,
): { offsets: Map<Buffer, number>; bytes: number } {
  const uses = instructions.map(listBuffers);
  const lastUse = new Map(uses.flatMap((buffers, i) => buffers.map((buffer) => [buffer, i])));
  const offsets = new Map<Buffer, number>();
  let live: { buffer: Buffer; start: number; end: number }[] = [];
  let bytes = 0;

  uses.forEach((buffers, i) => {
    for (const buffer of buffers) {
      if (args.has(buffer) || buffer.literal !== undefined || offsets.has(buffer)) continue;
      const length =
        Math.ceil((buffer.size * bytesPerElement(buffer.dtype)) / CACHE_LINE) * CACHE_LINE;
      let start = 0;
      let slot = 0;
      while (slot < live.length && live[slot].start - start < length) start = live[slot++].end;
      live.splice(slot, 0, { buffer, start, end: start + length });
      offsets.set(buffer, start);
      bytes = Math.max(bytes, start + length);
    }
    live = live.filter(({ buffer }) => lastUse.get(buffer) !== i);
  });
  return { offsets, bytes };
}

/** Up to this size the arena is kept between runs. A larger one is held weakly, so it can be collected. */
const KEPT_BYTES = 2 ** 26;

let smallArena = new Float64Array(0);
let largeArena: WeakRef<Float64Array> | undefined;

/** Working memory for one run. Programs on a thread run one at a time, so they all share it. */
export function borrowArena(bytes: number): Float64Array {
  const length = (bytes + CACHE_LINE) / 8;
  if (length <= smallArena.length) return smallArena;
  const previous = largeArena?.deref();
  if (previous && length <= previous.length) return previous;

  // Untouched pages cost nothing, and room to spare saves growing again.
  const arena = new Float64Array(Math.min(Math.ceil(1.5 * length), 2 ** 32));
  if (arena.byteLength <= KEPT_BYTES) smallArena = arena;
  else largeArena = new WeakRef(arena);
  return arena;
}

/** Throws if a program needs more working memory than the machine can spare. */
export function checkMemoryLimit(bytes: number): void {
  const limit = Math.min(0.6 * host.memoryBytes(), 2 ** 35 - CACHE_LINE);
  if (bytes <= limit) return;
  const formatGib = (count: number) => `${(count / 2 ** 30).toFixed(1)} GiB`;
  throw new SizeLimitError(
    `This computation needs ${formatGib(bytes)} of working memory, and the limit on this machine is ` +
      `${formatGib(limit)}. Use smaller batches, or float32.`,
  );
}
