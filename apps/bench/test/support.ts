import { spawnSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { afterAll } from "vitest";

const bin = fileURLToPath(new URL("../bin/fsvi.js", import.meta.url));

/** A folder of its own to run the built command in. */
export function workspace() {
  const cwd = mkdtempSync(join(tmpdir(), "fsvi-"));
  afterAll(() => rmSync(cwd, { recursive: true }));
  const fsvi = (...args) => spawnSync(process.execPath, [bin, ...args], { cwd, encoding: "utf8" });
  return {
    fsvi,
    /** The standard output of a command that must succeed. */
    output(...args) {
      const { status, stdout, stderr } = fsvi(...args);
      if (status !== 0) throw new Error(`fsvi ${args.join(" ")} exited with ${status}: ${stderr}`);
      return stdout;
    },
    read: (name, encoding = "utf8") => readFileSync(join(cwd, name), encoding),
    write: (name, content) => writeFileSync(join(cwd, name), content),
  };
}

export const csv = (header, count, row) =>
  [header, ...Array.from({ length: count }, (_, i) => row(i))].join("\n");

export const BRIEF = ["--set", "steps=150", "--set", "network.hidden=[8]"];
