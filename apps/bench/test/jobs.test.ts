// However a comparison is cut up, stopped or spread, it gives the figures of one plain run.
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { compare, inferLayout, parseTable, splitData, standardSplits } from "@fsvi/bench";
import { dropout, map } from "@fsvi/model";
import { expect, onTestFinished, test, vi } from "vitest";
import { csv, startCommand, workspace } from "./support";

const { cwd, fsvi, output, write } = workspace();

const table = csv("t,y", 60, (i) => `${i},${Math.sin(i / 6) + 0.1 * Math.sin(i * i)}`);
write("curve.csv", table);

// Long enough that a fit can be caught while it runs.
const options = { steps: 4000, network: { type: "mlp", hidden: [8] } };
const COMPARE = [
  "compare",
  "curve.csv",
  "--methods",
  "map,dropout",
  "--splits",
  "3",
  "--set",
  "steps=4000",
  "--set",
  "network.hidden=[8]",
  "--json",
];

const layout = inferLayout(await parseTable(table));
const plain = await compare(
  [map(options), dropout(options)],
  standardSplits(60, { splits: 3 }).map((split) => splitData(layout, split)),
);

const expectFigures = (json) =>
  expect(JSON.parse(json).results).toMatchObject(
    plain.results.map(({ method, metrics }) => ({ method, ...metrics })),
  );
const stored = (folder) =>
  readdirSync(join(cwd, folder, "jobs")).filter((name) => name.startsWith("job-"));

test("after Ctrl-C and then kill -9, the same command goes on to the same figures", async () => {
  for (const signal of ["SIGINT", "SIGKILL"]) {
    const { child, ended, says } = startCommand(
      cwd,
      ...COMPARE,
      "--workers",
      "1",
      "--out",
      "stopped",
    );
    await says(/: done/);
    child.kill(signal);
    expect((await ended).stdout).toBe("");
  }
  const kept = stored("stopped").length;
  expect([kept >= 2, kept < 6]).toEqual([true, true]);
  const { stdout, stderr } = fsvi(...COMPARE, "--workers", "2", "--out", "stopped");
  expect(stderr.match(/: done/g)).toHaveLength(6 - kept);
  expectFigures(stdout);
});

test("shards merge without the data, and only when all are there and of one comparison", () => {
  for (const i of [1, 2]) output(...COMPARE, "--shard", `${i}/2`, "--out", `shard${i}`);
  output(...COMPARE, "--seed", "1", "--shard", "7/7", "--out", "other");
  expect([stored("shard1").length, stored("shard2").length]).toEqual([3, 3]);
  write("curve.csv", "");
  onTestFinished(() => write("curve.csv", table));
  expectFigures(output("merge", "shard2", "shard1", "shard1", "--json"));
  expect(fsvi("merge", "shard1").stderr).toMatch(
    /3 of 6 fits have no result, such as map on split 2/,
  );
  expect(fsvi("merge", "shard1", "other").stderr).toMatch(/different comparisons/);
  write(join("shard2/jobs", stored("shard2")[0]), "{");
  expect(fsvi("merge", "shard1", "shard2").stderr).toMatch(/job-.*is damaged/);
});

/** A Redis of the test's own, on loopback. */
async function startRedis() {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address();
  await once(probe.close(), "close");
  const server = spawn(
    "redis-server",
    ["--port", port, "--bind", "127.0.0.1", "--save", "", "--requirepass", "sesame"],
    { cwd },
  );
  onTestFinished(() => void server.kill("SIGKILL"));
  let log = "";
  server.stdout.on("data", (text) => (log += text));
  await vi.waitFor(() => expect(log).toMatch(/Ready to accept/), { timeout: 30_000 });
  return `redis://:sesame@127.0.0.1:${port}`;
}

const hasRedis = !spawnSync("redis-server", ["--version"]).error;
if (!hasRedis)
  console.warn("The test of the queue is skipped, since redis-server is not installed.");

test.runIf(hasRedis)(
  "with one of two workers killed mid-job, no fit is lost or counted twice",
  async () => {
    const queue = await startRedis();
    const worker = () =>
      startCommand(cwd, "worker", "--queue", queue, "--workers", "1", "--lease", "3");
    const doomed = worker();
    const survivor = worker();
    for (const { says } of [doomed, survivor]) await says(/Taking jobs/);
    const comparison = startCommand(cwd, ...COMPARE, "--queue", queue, "--out", "queued");
    await doomed.says(/started/);
    doomed.child.kill("SIGKILL");

    const { stdout, stderr } = await comparison.ended;
    expectFigures(stdout);
    expect([stderr.match(/: done/g).length, stored("queued").length]).toEqual([6, 6]);
    const [lost] = /\w+, split \d/.exec(doomed.heard.stderr);
    expect(doomed.heard.stderr).not.toMatch(/done/);
    expect(survivor.heard.stderr).toContain(`${lost}: done`);

    survivor.child.kill("SIGTERM");
    expect((await survivor.ended).status).toBe(0);
    const refused = fsvi(
      ...COMPARE,
      "--queue",
      queue.replace("sesame", "barley"),
      "--out",
      "refused",
    );
    expect([refused.status, refused.stderr]).toEqual([
      2,
      expect.stringMatching(/Cannot use the queue.*WRONGPASS/),
    ]);
    expect(stderr + survivor.heard.stderr + refused.stderr).not.toMatch(/sesame|barley/);
  },
);
