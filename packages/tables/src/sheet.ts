import { type Block, packCells, readDecimals, unpackCells } from "./block";
import { isMissingNumeric } from "./cells/text";
import { checkLimit } from "./limits";
import type { ReadSettings } from "./options";

/** The conventions of the file format that a sheet was read from. */
export interface SheetFormat {
  /** What messages call its rows. */
  readonly rowUnit: "line" | "row" | "record";
  /** The marks in a number such as 1,234 that can be read the English way when nothing in the file says otherwise. */
  readonly unambiguousMarks: string;
}

/** One row of a file, as text. */
export interface Row {
  readonly cells: string[];
  /** Where it starts, from 1. */
  readonly line: number;
}

/** How many rows the readers append at once. */
export const BLOCK_ROWS = 500;

/** How many blocks, spread evenly through a column, are sampled to infer what it holds. */
const SAMPLED_BLOCKS = 5;

/** The cells of a file, stored by column in packed blocks. All the tables that select from the file share it. */
export class Sheet {
  readonly source: string;
  /** The line of each row in the file. */
  readonly lines: number[] = [];
  private readonly blocks: Block[][];
  private readonly cache = new Map<string, unknown>();

  constructor(
    readonly columns: string[],
    readonly format: SheetFormat,
    readonly settings: ReadSettings,
    readonly notes: string[],
  ) {
    this.source = settings.source;
    this.blocks = columns.map(() => []);
  }

  /** Adds rows as one block in each column, unless the sheet would then be too large. */
  append(rows: readonly Row[]): void {
    if (rows.length === 0) return;
    const rowCount = this.lines.length + rows.length;
    checkLimit("rows", rowCount, this.source, { isPartial: true });
    checkLimit("cells", rowCount * this.columns.length, this.source, { isPartial: true });

    const missing = new Set(this.settings.missing);
    const clearMissing = (cell: string) => (missing.size > 0 && missing.has(cell) ? "" : cell);
    for (const [column, blocks] of this.blocks.entries())
      blocks.push(packCells(rows.map(({ cells }) => clearMissing(cells[column] ?? ""))));
    for (const { line } of rows) this.lines.push(line);
  }

  isEmpty(column: number): boolean {
    return this.blocks[column].every((block) => !unpackCells(block).some(Boolean));
  }

  /** The cells of a column, a block at a time. */
  *readBlocks(column: number): Generator<string[]> {
    for (const block of this.blocks[column]) yield unpackCells(block);
  }

  /**
   * A column as numbers, with NaN for a missing cell and Infinity for one that `parseCell` cannot make finite.
   *
   * @param hasDecimalPoints - Whether a cell such as 1.5 has its plain value, so that `parseCell` can be skipped for it.
   */
  parseColumn(
    column: number,
    parseCell: (cell: string) => number,
    { hasDecimalPoints = false } = {},
  ): Float64Array {
    const values = new Float64Array(this.lines.length);
    let row = 0;
    for (const block of this.blocks[column]) {
      const decimalCount = hasDecimalPoints ? readDecimals(block, values, row) : 0;
      row += decimalCount;
      if (decimalCount > 0) continue;
      for (const cell of unpackCells(block)) {
        const value = parseCell(cell);
        if (Number.isFinite(value)) values[row] = value;
        else values[row] = isMissingNumeric(cell) ? NaN : Infinity;
        row++;
      }
    }
    return values;
  }

  cells(column: number): string[] {
    return ([] as string[]).concat(...this.readBlocks(column));
  }

  sampleCells(column: number): string[] {
    const blocks = this.blocks[column];
    const stride = Math.ceil(blocks.length / SAMPLED_BLOCKS);
    return blocks.filter((_, i) => i % stride === 0).flatMap((block) => unpackCells(block));
  }

  /** Computes something from the cells once, for all the views of this sheet. */
  memoize<Value>(key: string, compute: () => Value): Value {
    if (!this.cache.has(key)) this.cache.set(key, compute());
    return this.cache.get(key) as Value;
  }
}
