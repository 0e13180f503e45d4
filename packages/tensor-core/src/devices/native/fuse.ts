// Groups element-wise steps so that values pass between them in cache and never reach memory.
import { sameShape } from "../../tensor/shape";
import {
  type Buffer,
  isMapStep,
  isWhole,
  listBuffers,
  listWrittenBuffers,
  type Step,
} from "./steps";

/** Keeps a group's registers within the L2 cache. */
const MAX_GROUP = 200;

interface Group {
  steps: number[];
  position: number;
  /** For each group that reads this one's results, whether it reads them all element by element. */
  readers: Map<Group, boolean>;
  sources: Set<Group>;
}

/** Whether the consumer reads the producer's result element by element, so the two can be fused. */
function canFuse(producer: Step, consumer: Step): boolean {
  if (!isMapStep(producer) || !isMapStep(consumer)) return false;
  const { write, mode } = producer;
  return (
    mode === "store" &&
    isWhole(write) &&
    sameShape(write.shape, consumer.write.shape) &&
    consumer.reads.every((view) => view.buffer !== write.buffer || isWhole(view))
  );
}

function link(source: Group, reader: Group, fusible: boolean): void {
  source.readers.set(reader, fusible && (source.readers.get(reader) ?? true));
  reader.sources.add(source);
}

/** The steps in groups, in an order in which they can run. Only map steps share a group. */
export function fuse(steps: readonly Step[]): Step[][] {
  const groups = steps.map((_, i): Group => ({
    steps: [i],
    position: i,
    readers: new Map(),
    sources: new Set(),
  }));
  const writers = new Map<Buffer, number[]>();
  steps.forEach((step, i) => {
    const written = listWrittenBuffers(step);
    for (const buffer of listBuffers(step)) {
      if (written.includes(buffer)) continue;
      for (const w of writers.get(buffer) ?? [])
        link(groups[w], groups[i], canFuse(steps[w], step));
    }
    for (const buffer of written) writers.set(buffer, [...(writers.get(buffer) ?? []), i]);
  });

  // In reverse order, a step fuses with its readers before it can fuse with its operands. A derivative
  // is then computed where it is used, and not stored by the forward pass.
  const order: (Group | undefined)[] = [...groups];
  for (let i = steps.length - 1; i >= 0; i--) {
    let group = groups[i];
    const nearestFirst = [...group.readers.keys()].sort((a, b) => a.position - b.position);
    for (const reader of nearestFirst) {
      const fits = group.steps.length + reader.steps.length <= MAX_GROUP;
      if (fits && group.readers.get(reader) && merge(group, reader, order)) group = reader;
    }
  }
  return order.flatMap((group) =>
    group ? [group.steps.sort((a, b) => a - b).map((i) => steps[i])] : [],
  );
}

/** Moves `source` into `reader`, unless some other group has to run between the two. */
function merge(source: Group, reader: Group, order: (Group | undefined)[]): boolean {
  const delayed = new Set([source]);
  for (const group of delayed) {
    for (const next of group.readers.keys()) {
      if (next === reader && group !== source) return false;
      if (next.position < reader.position) delayed.add(next);
    }
  }
  delayed.delete(source);

  order[source.position] = undefined;
  if (delayed.size > 0) {
    const stretch = order.slice(source.position, reader.position + 1);
    const isDelayed = (group?: Group) => group !== undefined && delayed.has(group);
    const reordered = [
      ...stretch.filter((group) => !isDelayed(group)),
      ...stretch.filter(isDelayed),
    ];
    reordered.forEach((group, k) => {
      order[source.position + k] = group;
      if (group) group.position = source.position + k;
    });
  }

  reader.steps.push(...source.steps);
  for (const [next, fusible] of source.readers) {
    next.sources.delete(source);
    if (next !== reader) link(reader, next, fusible);
  }
  for (const previous of source.sources) {
    link(previous, reader, previous.readers.get(source) ?? false);
    previous.readers.delete(source);
  }
  return true;
}
