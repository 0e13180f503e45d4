import type { FitOptions, Method, Posterior } from "@fsvi/model";
import { findClasses } from "@fsvi/model/internal";
import { encodeData, type Encoder, fitEncoder, type LabelledData, type Layout } from "@fsvi/tables";
import { gather, type Tensor } from "@fsvi/tensor-core";
import type { ImageData } from "../images/catalog";
import type { Split } from "./splits";

/** One split, encoded for a method. */
export interface SplitData {
  /** For a table: its encoder, fitted on the training rows alone. */
  readonly encoder?: Encoder;
  /** The training rows. */
  readonly train: LabelledData;
  /** The test rows. */
  readonly test: LabelledData;
  /** Out-of-distribution inputs, to tell from the test rows. */
  readonly unfamiliar?: Tensor;
}

/** Encodes the training and test rows of a table. */
export function splitData(layout: Layout, split: Split): SplitData & { encoder: Encoder } {
  const training = layout.table.select(split.train);
  const testing = layout.table.select(split.test);
  const encoder = fitEncoder(layout, training);
  return {
    encoder,
    train: encodeData(encoder, training).data,
    test: encodeData(encoder, testing).data,
  };
}

/** Selects the training and test rows of an image set. */
export function splitImages({ x, y, task }: ImageData, split: Split): SplitData {
  const classes = findClasses(y);
  const selectRows = (rows: readonly number[]) => ({
    x: gather(x, rows),
    y: rows.map((row) => y[row]),
    task,
    classes,
  });
  return { train: selectRows(split.train), test: selectRows(split.test) };
}

/** A method fitted to one split. */
export interface Trial extends SplitData {
  /** The fitted posterior. */
  readonly posterior: Posterior;
  /** The wall time of the fit. */
  readonly seconds: number;
}

/** Fits a method to the training rows of a split. */
export async function runTrial(
  method: Method,
  data: SplitData,
  options?: FitOptions,
): Promise<Trial> {
  const start = performance.now();
  const posterior = await method.fit(data.train, options);
  return { ...data, posterior, seconds: (performance.now() - start) / 1000 };
}
