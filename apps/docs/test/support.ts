import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { afterAll, afterEach, beforeAll, expect } from "vitest";
import { chromiumPath, launchChromium } from "../../../tooling/chromium.js";
import { serve } from "../scripts/server.js";

export const hasBrowser = chromiumPath !== undefined;
export const DESKTOP = { viewport: { width: 1280, height: 900 } };
export const PHONE = { viewport: { width: 375, height: 720 }, hasTouch: true };

export function scratch() {
  const folder = mkdtempSync(join(tmpdir(), "fsvi-"));
  afterAll(() => rmSync(folder, { recursive: true }));
  return folder;
}

/** Serves a folder, and returns a function that opens a page of it. A page error, or a request to another host, fails the test. */
export function browse(folder) {
  const faults = [];
  let browser;
  let site;
  beforeAll(async () => {
    [browser, site] = await Promise.all([launchChromium(), serve(folder, 0)]);
  });
  afterEach(async () => {
    await Promise.all(browser.contexts().map((context) => context.close()));
    expect(faults.splice(0)).toEqual([]);
  });
  afterAll(async () => {
    site.server.close();
    await browser.close();
  });

  return async (path, screen = DESKTOP) => {
    const page = await browser.newPage(screen);
    page.setDefaultTimeout(180_000);
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("response", (response) => {
      if (!response.ok()) faults.push(`${response.status()} ${response.url()}`);
    });
    await page.route(
      (url) => !url.href.startsWith(site.url),
      (route) => {
        faults.push(route.request().url());
        return route.abort();
      },
    );
    await page.goto(site.url + path);
    return page;
  };
}

/** Checks that nothing runs off the side, and keeps a screenshot in apps/docs/.cache/screenshots. */
export async function expectFits(page, name) {
  const folder = new URL("../.cache/screenshots/", import.meta.url);
  mkdirSync(folder, { recursive: true });
  await page.screenshot({ path: fileURLToPath(new URL(`${name}.png`, folder)), fullPage: true });
  expect(await page.evaluate("document.documentElement.scrollWidth")).toBeLessThanOrEqual(
    page.viewportSize().width,
  );
}
