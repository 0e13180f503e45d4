import { reduceChunks, type Work } from "@fsvi/model/authoring";
import { concat, type Tensor } from "@fsvi/tensor-core";
import { splitIntoRanges } from "../common/ranges";

/** Computes a tensor of `length` slices along `axis`, `chunkSize` slices at a time, and reports its progress. */
export function* computeInChunks(
  phase: string,
  { length, chunkSize, axis }: { length: number; chunkSize: number; axis: number },
  computeChunk: (start: number, end: number) => Tensor,
): Work<Tensor> {
  const chunks = yield* reduceChunks(
    phase,
    splitIntoRanges(length, chunkSize),
    (start, end) => [computeChunk(start, end)],
    (done, next) => [...done, ...next],
  );
  return concat(chunks, axis);
}
