import type { Reading } from "./options";

/** What a format tells about its cells. */
export interface Origin {
  /** What its rows are counted in. */
  readonly unit: "line" | "row" | "record";
  /** The marks that it takes as decimal, or else as thousands, when nothing in the file says otherwise. */
  readonly usualMarks: string;
}

/** No cell holds this, so it can stand between them. */
const BETWEEN = "\0";

/** How many blocks of a column, spread through it, are looked at to guess what it holds. */
const SAMPLED_BLOCKS = 3;

/** Cells by column, in blocks of joined text. A string for each cell would take several times the file's size. */
export class Sheet {
  readonly source: string;
  readonly lines: number[] = [];
  private readonly blocks: string[][];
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
      own.push(rows.map(({ cells }) => clean(cells[k] ?? "")).join(BETWEEN)),
    );
    for (const { line } of rows) this.lines.push(line);
  }

  isEmpty(column: number): boolean {
    return this.blocks[column].every((block) => !/[^\0]/.test(block));
  }

  /** The cells of a column, a block at a time. */
  *pieces(column: number): Generator<string[]> {
    for (const block of this.blocks[column]) yield block.split(BETWEEN);
  }

  cells(column: number): string[] {
    return this.lines.length === 0 ? [] : this.blocks[column].join(BETWEEN).split(BETWEEN);
  }

  sample(column: number): string[] {
    const all = this.blocks[column];
    const stride = Math.ceil(all.length / SAMPLED_BLOCKS);
    return all.filter((_, i) => i % stride === 0).flatMap((block) => block.split(BETWEEN));
  }

  /** What is worked out from the cells once, for every view of them. */
  once<Value>(name: string, compute: () => Value): Value {
    if (!this.remembered.has(name)) this.remembered.set(name, compute());
    return this.remembered.get(name) as Value;
  }
}
