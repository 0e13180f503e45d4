// A split as one safetensors file.
import type { SplitData } from "@fsvi/bench";
import { readSafetensors, writeSafetensors } from "@fsvi/model/internal";

export function packSplit({ train, test, unfamiliar, encoder }: SplitData): Uint8Array {
  const rest = { train: { ...train, x: undefined }, test: { ...test, x: undefined }, encoder };
  return writeSafetensors({
    metadata: { split: JSON.stringify(rest) },
    tensors: new Map(
      Object.entries({ train: train.x, test: test.x, ...(unfamiliar && { unfamiliar }) }),
    ),
  });
}

export function unpackSplit(bytes: Uint8Array): SplitData {
  const { metadata, readTensors } = readSafetensors(bytes);
  const { train, test, encoder } = JSON.parse(metadata.split);
  const tensors = readTensors();
  return {
    train: { ...train, x: tensors.get("train") },
    test: { ...test, x: tensors.get("test") },
    unfamiliar: tensors.get("unfamiliar"),
    encoder,
  };
}
