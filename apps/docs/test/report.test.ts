import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { cli } from "../../../tooling/workspaces.js";
import { browse, DESKTOP, expectFits, hasBrowser, PHONE, scratch } from "./support";

describe.runIf(hasBrowser)("the command's report, in a browser", () => {
  const folder = scratch();
  const MARKUP = "<b>height</b>";
  beforeAll(() => {
    const rows = Array.from({ length: 60 }, (_, i) => [
      i / 10,
      Math.sin(i / 10) + Math.sin(i * i) / 10,
    ]);
    writeFileSync(join(folder, "wave.csv"), [`time,${MARKUP}`, ...rows].join("\n"));
    const args = [
      "compare",
      "wave.csv",
      "--methods",
      "gp,map",
      "--set",
      "steps=300",
      "--splits",
      "2",
      "--out",
      ".",
    ];
    execFileSync(process.execPath, [join(cli.folder, "bin/fsvi.js"), ...args], {
      cwd: folder,
      stdio: "pipe",
    });
  });
  const open = browse(folder);

  test.each(Object.entries({ desktop: DESKTOP, phone: PHONE }))(
    "draws its table and plots on a %s",
    async (name, screen) => {
      const page = await open("report.html", screen);
      expect(await page.locator("tbody tr").count()).toBe(2);
      const sizes = await page
        .locator("figure svg")
        .evaluateAll((all) => all.map((svg) => svg.getBoundingClientRect().width));
      expect(sizes.length).toBeGreaterThanOrEqual(5);
      expect(Math.min(...sizes)).toBeGreaterThan(200);
      expect(await page.textContent("main")).toContain(MARKUP);
      await expectFits(page, `report-${name}`);
    },
  );
});
