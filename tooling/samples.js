// Reads the code samples of a Markdown page, and what they claim to print.
import { readFileSync } from "node:fs";
import { relative } from "node:path";
import { expect } from "vitest";
import { root } from "./bootstrap/workspace.js";

export function readBlocks(page) {
  const matches = readFileSync(page, "utf8").matchAll(/^```(\w*)\n([^]*?)^```/gm);
  return [...matches].map(([, language, code], i) => ({
    name: `${relative(root, page)}, block ${i + 1}`,
    language,
    code,
  }));
}

/** A value as a comment gives it: its numbers match to one unit of their last digit. */
function parseClaim(comment) {
  const json = /^(true|false|"[^"]*"|[-\d.]+|\[.*\]|\{.*\})/.exec(comment)[0];
  const marked = json.replaceAll(/"[^"]*"|-?\d+(?:\.(\d+))?/g, (text, decimals = "") =>
    text.startsWith('"') ? text : `{ "near": [${text}, ${decimals.length - Math.log10(2)}] }`,
  );
  return JSON.parse(marked, (_, value) => (value?.near ? expect.closeTo(...value.near) : value));
}

/** Makes `console.log` print JSON, when put before a sample. */
export const PRINT_AS_JSON =
  "console.log = (value: unknown) => console.info(JSON.stringify(value));\n";

/** Expects one line of JSON for each `console.log` of the sample, which is what its comment says. */
export function expectClaims(code, printed) {
  const comments = [...code.matchAll(/^console\.log\(.*; \/\/ (.*)/gm)];
  const lines = printed.trim().split("\n");
  expect(lines.map((line) => JSON.parse(line))).toEqual(
    comments.map((match) => parseClaim(match[1])),
  );
}
