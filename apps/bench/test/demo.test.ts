import { expect, test } from "vitest";
import { workspace } from "./support";

const { output } = workspace({ processes: true });

test("in the whole main job, gfsvi's band holds more of the held-out years than mfvi's", () => {
  const { quick, co2 } = JSON.parse(output("demo", "--json"));
  const of = (name) => co2.find(({ method }) => method === name);
  expect(quick).toBe(false);
  expect(of("gfsvi").coverage.mean).toBeGreaterThan(of("mfvi").coverage.mean);
  expect(of("gfsvi").nll.mean).toBeLessThan(of("mfvi").nll.mean);
});
