import { nuts, sghmc } from "@fsvi/mcmc";
import { mlp } from "@fsvi/model";
import { inferLayout, splitData, standardSplits, score } from "@fsvi/bench";
import * as N from "@fsvi/bench/node";
const x = Array.from({ length: 60 }, (_, i) => (i < 30 ? i / 15 - 3 : i / 15 - 1)),
  toy = { x, y: x.map((t, i) => Math.sin(2 * t) + 0.2 * Math.sin(i * i)) };
const rows = (await import("fs"))
  .readFileSync("/work/shared/data/uci/boston.csv", "utf8")
  .trim()
  .split("\n")
  .slice(1, 201)
  .map((l) => l.split(",").map(Number));
const bos = { x: rows.map((r) => r.slice(0, -1)), y: rows.map((r) => r.at(-1)) };
for (const [n, d] of Object.entries({ toy, bos }))
  for (const o of [
    {},
    { adaptMass: true },
    { maxDepth: 9, thin: 1 },
    { maxDepth: 9, thin: 1, adaptMass: true },
    { weightPrior: "gaussian" },
    { maxDepth: 8, network: mlp({ hidden: [20], activation: "tanh" }) },
  ]) {
    const t = performance.now();
    const p = await nuts(o).fit(d);
    console.log(
      n,
      JSON.stringify(o),
      JSON.stringify(p.diagnostics.mixing, (k, v) => (typeof v == "number" ? +v.toFixed(2) : v)),
      ((performance.now() - t) / 1e3).toFixed(1),
    );
  }
