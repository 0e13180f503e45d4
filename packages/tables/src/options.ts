import { parseOptions } from "@fsvi/model/authoring";
import { z } from "zod";

/** How to read a file. What is left out is detected from the file, or else asked for in an error. */
export interface ReadOptions {
  /** What errors should call the table. Defaults to the file's path, or to "the table". */
  source?: string;
  /** The text encoding, by any name that `TextDecoder` knows. By default UTF-8, UTF-16 or windows-1252 is detected. */
  encoding?: string;
  /** The character between cells. A space stands for any run of blanks. Detected by default. */
  delimiter?: string;
  /** The line or row of the columns' names, from 1. Detected by default. */
  headerLine?: number;
  /** The name of a workbook's sheet. Defaults to the only sheet with content. */
  sheet?: string;
  /** The decimal mark. By default it is detected for each column. */
  decimal?: "point" | "comma";
  /** Which comes first in a date such as 01/02/2024. By default it is detected for each column. */
  dateOrder?: "day-first" | "month-first";
  /** More spellings of a missing value, such as "-999". Defaults to none. */
  missing?: readonly string[];
}

const schema = z.strictObject({
  source: z.string().default("the table"),
  encoding: z.string().optional(),
  delimiter: z
    .string()
    .regex(/^[^"\r\n]$/, "expected one character")
    .optional(),
  headerLine: z.int().positive().optional(),
  sheet: z.string().optional(),
  decimal: z.enum(["point", "comma"]).optional(),
  dateOrder: z.enum(["day-first", "month-first"]).optional(),
  missing: z.array(z.string()).optional(),
});

/** Options that have been checked, with the source filled in. */
export type ReadSettings = ReadOptions & { source: string };

export const parseReadOptions = (options?: ReadOptions): ReadSettings =>
  parseOptions("reading a table", schema, options);
