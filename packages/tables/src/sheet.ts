import { type Block, blockOf, cellsIn, readDecimals } from "./block";
import { isBlank } from "./cells/text";
import type { Reading } from "./options";

/** What a format tells about its cells. */
export interface Origin {
  /** What its rows are counted in. */
  readonly unit: "line" | "row" | "record";
  /** The marks that it takes as decimal, or else as thousands, when nothing in the file says otherwise. */
  readonly usualMarks: string;
}

/** How many blocks of a column, spread through it, are looked at to guess what it holds. */
const SAMPLED_BLOCKS = 5;

/** Cells by column, in blocks. */
export class Sheet {
  readonly source: string;
  readonly lines: number[] = [];
  private readonly blocks: Block[][];
  private readonly remembered = new Map<string, unknown>();

  constructor(
    readonly columns: string[],
    readonly origin: Origin,
    readonly options: Reading,
    readonly notes: string[],
  ) {
    this.source = options.source;
    this.blocks = columns.map(() => []);
  }

  append(rows: readonly { cells: readonly string[]; line: number }[]): void {
    if (rows.length === 0) return;
    const missing = new Set(this.options.missing);
    const clean = (cell: string) => (missing.size > 0 && missing.has(cell) ? "" : cell);
    this.blocks.forEach((own, k) =>
      own.push(blockOf(rows.map(({ cells }) => clean(cells[k] ?? "")))),
    );
    for (const { line } of rows) this.lines.push(line);
  }

  isEmpty(column: number): boolean {
    return this.blocks[column].every((block) => !cellsIn(block).some(Boolean));
  }

  /** The cells of a column, a block at a time. */
  *pieces(column: number): Generator<string[]> {
    for (const block of this.blocks[column]) yield cellsIn(block);
  }

  /**
   * A column as numbers, with NaN for a blank cell and Infinity for one that `read` cannot make finite.
   *
   * @param asDecimals - Whether `read` takes a plain decimal at its value, so that it need not be asked.
   */
  values(column: number, read: (cell: string) => number, asDecimals = false): Float64Array {
    const values = new Float64Array(this.lines.length);
    let row = 0;
    for (const block of this.blocks[column]) {
      const done = asDecimals ? readDecimals(block, values, row) : 0;
      row += done;
      if (done > 0) continue;
      for (const cell of cellsIn(block)) {
        const value = read(cell);
        values[row++] = Number.isFinite(value) ? value : isBlank(cell) ? NaN : Infinity;
      }
    }
    return values;
  }

  cells(column: number): string[] {
    return ([] as string[]).concat(...this.pieces(column));
  }

  sample(column: number): string[] {
    const all = this.blocks[column];
    const stride = Math.ceil(all.length / SAMPLED_BLOCKS);
    return all.filter((_, i) => i % stride === 0).flatMap((block) => cellsIn(block));
  }

  /** What is worked out from the cells once, for every view of them. */
  once<Value>(name: string, compute: () => Value): Value {
    if (!this.remembered.has(name)) this.remembered.set(name, compute());
    return this.remembered.get(name) as Value;
  }
}
