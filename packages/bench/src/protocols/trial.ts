import type { FitOptions, Method, Posterior } from "@fsvi/model";
import { type Encoder, encodeData, fitEncoder, type TableData } from "../tables/encoder";
import type { Layout } from "../tables/layout";
import { selectRows } from "../tables/table";
import type { Split } from "./splits";

/** One split as numbers. */
export interface SplitData {
  /** Fitted on the training rows alone. */
  readonly encoder: Encoder;
  /** The training rows. */
  readonly train: TableData;
  /** The test rows. */
  readonly test: TableData;
}

/** Encodes both sides of a split. */
export function splitData(layout: Layout, split: Split): SplitData {
  const [training, testing] = [split.train, split.test].map((rows) =>
    selectRows(layout.table, rows),
  );
  const encoder = fitEncoder(layout, training);
  return {
    encoder,
    train: encodeData(encoder, training).data,
    test: encodeData(encoder, testing).data,
  };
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
