import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { beforeAll, describe, expect, test } from "vitest";
import { PAGE, renderResults } from "../scripts/results.js";
import { browse, expectFits, hasBrowser, PHONE, scratch } from "./support";

const script = (name) => new URL(`../scripts/${name}.js`, import.meta.url);
const site = scratch();
beforeAll(() => void execFileSync(process.execPath, [fileURLToPath(script("build")), site]));

test("the results page is what its files render to", async () => {
  expect(readFileSync(PAGE, "utf8")).toBe(await renderResults());
});

test("every page of the manual is in the site, and every link leads somewhere", () => {
  const manual = readdirSync(new URL("../manual", import.meta.url)).filter((name) =>
    name.endsWith(".md"),
  );
  expect(readdirSync(join(site, "documents"))).toHaveLength(manual.length - 1);
  const broken = readdirSync(site, { recursive: true })
    .filter((name) => name.endsWith(".html"))
    .flatMap((name) =>
      [...readFileSync(join(site, name), "utf8").matchAll(/ (?:href|src)="(?!https:)([^"#]+)/g)]
        .filter(([, target]) => !existsSync(join(site, dirname(name), target)))
        .map(([, target]) => `${name}: ${target}`),
    );
  expect(broken).toEqual([]);
});

test("an export without a comment fails the build", () => {
  const entry = join(site, "bare.ts");
  writeFileSync(entry, "export function bare(): void {}");
  const code = `(await import("${script("reference")}")).buildReference(...${JSON.stringify([join(site, "other"), [entry]])})`;
  const { status, stderr } = spawnSync(process.execPath, ["--input-type=module", "--eval", code], {
    encoding: "utf8",
  });
  expect([status, stderr]).toEqual([
    1,
    expect.stringMatching(/bare.* does not have any documentation/),
  ]);
});

describe.runIf(hasBrowser)("in a browser", () => {
  const open = browse(site);

  test("search finds a method, whose page has its formula and options", async () => {
    const page = await open("");
    await expectFits(page, "home");
    await page.click("#tsd-search-trigger");
    await expect.poll(() => page.evaluate("window.searchData !== undefined")).toBe(true);
    await page.locator("#tsd-search-input").pressSequentially("gfsvi", { delay: 100 });
    await page.locator("#tsd-search-results a[href$='.gfsvi.html']").first().click();
    await page.locator(".katex-display").waitFor();
    expect(await page.locator("table").textContent()).toMatch(/contextPoints[^]*Defaults to 64/);
    await expectFits(page, "reference");
  });

  test("the manual fits a phone, and leads to the playground", async () => {
    const page = await open("documents/Why_put_a_prior_on_functions.html", PHONE);
    await expectFits(page, "manual-phone");
    await page.getByRole("link", { name: "fsvi", exact: true }).first().click();
    await page.locator(".cards").getByText("Playground").click();
    await page.locator("#plot .band").waitFor();
  });
});
