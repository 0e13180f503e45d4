import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";

test("rounds of step, predict and save leave nothing reachable behind", () => {
  const script = `
    const T = require("@fsvi/tensor-core");
    const { map, mlp, save } = require("@fsvi/model");
    const live = () => (gc(), gc(), process.memoryUsage().heapUsed + process.memoryUsage().arrayBuffers);
    map({ network: mlp(), steps: 5 }).fit({ x: [1, 2, 3], y: [1, 2, 4] }).then((posterior) => {
      const walker = T.stateful((x) => [T.sin(x), T.sum(x)], T.ones([1000]));
      const x = T.linspace(0, 1, 20);
      const rounds = (count) => {
        for (let i = 0; i < count; i++) walker.step(), posterior.predict(x).interval(0.9), save(posterior);
        return live();
      };
      const before = rounds(200);
      console.log(rounds(1000) - before);
    });`;
  const growth = execFileSync(process.execPath, ["--expose-gc", "-e", script], {
    cwd: fileURLToPath(new URL("..", import.meta.url)),
  });
  // Keeping one state, or one saved file, of each round would be 8 MB or more.
  expect(Number(growth)).toBeLessThan(2e6);
});
