import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { MessageChannel, receiveMessageOnPort, Worker } from "node:worker_threads";
import { parseTable } from "@fsvi/bench";
import { rowsOf } from "#testing";
import { afterAll, expect, onTestFinished, vi } from "vitest";

const bin = fileURLToPath(new URL("../bin/fsvi.js", import.meta.url));

const createProcessRunner =
  (cwd) =>
  (...args) =>
    spawnSync(process.execPath, [bin, ...args], { cwd, encoding: "utf8" });

function createThreadRunner(cwd) {
  const { port1, port2 } = new MessageChannel();
  const done = new Int32Array(new SharedArrayBuffer(4));
  const home = process.cwd();
  const worker = new Worker(new URL("command-worker.js", import.meta.url), {
    workerData: { port: port2, done },
    transferList: [port2],
    execArgv: [],
  });
  afterAll(() => worker.terminate());
  return (...args) => {
    process.chdir(cwd);
    Atomics.store(done, 0, 0);
    port1.postMessage(args);
    Atomics.wait(done, 0, 0, 300_000);
    process.chdir(home);
    return receiveMessageOnPort(port1).message;
  };
}

/** A folder of its own to run the built command in. Starting a process for each command takes most of a second. */
export function workspace({ processes = false } = {}) {
  const cwd = mkdtempSync(join(tmpdir(), "fsvi-"));
  afterAll(() => rmSync(cwd, { recursive: true }));
  const fsvi = (processes ? createProcessRunner : createThreadRunner)(cwd);
  return {
    cwd,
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

/** What a command printed as CSV. */
export async function printed(text) {
  const table = await parseTable(text, { delimiter: ",", headerLine: 1 });
  return { columns: table.columns, rows: rowsOf(table) };
}

/** Starts the built command, to be watched or killed. It does not outlive the test. */
export function startCommand(cwd, ...args) {
  const child = spawn(process.execPath, [bin, ...args], { cwd });
  const heard = { stdout: "", stderr: "" };
  for (const stream of ["stdout", "stderr"])
    child[stream].on("data", (text) => {
      heard[stream] += text;
    });
  const ended = once(child, "close").then(([status]) => ({ status, ...heard }));
  onTestFinished(() => void child.kill("SIGKILL"));
  const says = (pattern) =>
    vi.waitFor(() => expect(heard.stderr).toMatch(pattern), { timeout: 120_000, interval: 10 });
  return { child, heard, ended, says };
}
