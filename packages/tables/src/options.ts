import { count, parseOptions } from "@fsvi/model/internal";
import { z } from "zod";

/** How to read a file. What is left out is found from the file, or else asked for in an error. */
export interface ReadOptions {
  /** What errors should call the table. */
  source?: string;
  /** Of text, by any name that `TextDecoder` knows. */
  encoding?: string;
  /** The character between cells. A space stands for any run of blanks. */
  delimiter?: string;
  /** The line or row of the columns' names, from 1. */
  headerLine?: number;
  /** Of a workbook: the name of the sheet. */
  sheet?: string;
  /** The decimal mark. */
  decimal?: "point" | "comma";
  /** Which comes first in a date such as 01/02/2024. */
  dateOrder?: "day-first" | "month-first";
  /** More spellings of a missing value, such as -999. */
  missing?: readonly string[];
}

const schema = z.strictObject({
  source: z.string().default("the table"),
  encoding: z.string().optional(),
  delimiter: z
    .string()
    .regex(/^[^"\r\n]$/, "expected one character")
    .optional(),
  headerLine: count.optional(),
  sheet: z.string().optional(),
  decimal: z.enum(["point", "comma"]).optional(),
  dateOrder: z.enum(["day-first", "month-first"]).optional(),
  missing: z.array(z.string()).optional(),
});

export type Reading = ReadOptions & { source: string };

export const parseReadOptions = (options?: ReadOptions): Reading =>
  parseOptions("reading a table", schema, options);
