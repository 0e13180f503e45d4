import type { FitOptions, Method, Posterior } from "@fsvi/model";
import { sortedClasses } from "@fsvi/model/internal";
import { encodeData, type Encoder, fitEncoder, type LabelledData, type Layout } from "@fsvi/tables";
import { gather, type Tensor } from "@fsvi/tensor-core";
import type { ImageData } from "../images/catalog";
import type { Split } from "./splits";

/** One split as numbers. */
export interface SplitData {
  /** For a table: fitted on the training rows alone. */
  readonly encoder?: Encoder;
  /** The training rows. */
  readonly train: LabelledData;
  /** The test rows. */
  readonly test: LabelledData;
  /** Inputs of another kind, to score as out of distribution. */
  readonly unfamiliar?: Tensor;
}

/** Encodes both sides of a split. */
export function splitData(layout: Layout, split: Split): SplitData & { encoder: Encoder } {
  const [training, testing] = [split.train, split.test].map((rows) => layout.table.select(rows));
  const encoder = fitEncoder(layout, training);
  return {
    encoder,
    train: encodeData(encoder, training).data,
    test: encodeData(encoder, testing).data,
  };
}

/** Both sides of a split of images. */
export function splitImages({ x, y, task }: ImageData, split: Split): SplitData {
  const classes = sortedClasses(y);
  const [train, test] = [split.train, split.test].map((rows) => ({
    x: gather(x, rows),
    y: rows.map((row) => y[row]),
    task,
    classes,
  }));
  return { train, test };
}

/** A method fitted to one split. */
export interface Trial extends SplitData {
  /** What it found. */
  readonly posterior: Posterior;
  /** The wall time of the fit. */
  readonly seconds: number;
}

/** Fits a method to the training side of a split. */
export async function runTrial(
  method: Method,
  data: SplitData,
  options?: FitOptions,
): Promise<Trial> {
  const start = performance.now();
  const posterior = await method.fit(data.train, options);
  return { ...data, posterior, seconds: (performance.now() - start) / 1000 };
}
