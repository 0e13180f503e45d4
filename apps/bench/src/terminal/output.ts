// Results go to standard output; all else goes to standard error.

/** Escapes control characters, so that text from a file cannot send commands to the terminal. */
export const escapeControls = (text: string): string =>
  text.replace(
    /\p{Cc}/gu,
    (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, "0")}`,
  );

export function note(...messages: readonly string[]): void {
  for (const message of messages) console.error(`note: ${escapeControls(message)}`);
}

export const toJson = (value: unknown): string => `${JSON.stringify(value, null, 2)}\n`;

export function printJson(value: unknown): void {
  process.stdout.write(toJson(value));
}

/** Prints aligned columns. Those from `firstNumeric` on are right-aligned. */
export function printTable(table: readonly (readonly string[])[], firstNumeric = Infinity): void {
  const rows = table.map((row) => row.map(escapeControls));
  const widths = rows[0].map((_, i) => Math.max(...rows.map((row) => row[i].length)));
  for (const row of rows) {
    console.log(
      row
        .map((cell, i) => (i < firstNumeric ? cell.padEnd(widths[i]) : cell.padStart(widths[i])))
        .join("  ")
        .trimEnd(),
    );
  }
}
