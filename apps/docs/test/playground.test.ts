import { execFileSync } from "node:child_process";
import { copyFileSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { buildPlayground } from "../scripts/playground.js";
import { evaluate } from "../src/playground/expression";
import { methods, priors, recipe } from "../src/playground/recipe";
import { browse, expectFits, hasBrowser, PHONE, scratch } from "./support";

const choices = ["regression", "classification"].flatMap((task) =>
  Object.entries(methods)
    .filter(([, { only = task }]) => only === task)
    .flatMap(([method, { takesKernel }]) =>
      (takesKernel ? Object.keys(priors) : ["smooth"]).map((prior) => ({
        task,
        method,
        prior,
        lengthscale: 1,
      })),
    ),
);

test.each(choices)("$method fits one point of $task under the $prior prior", async (choice) => {
  const data =
    choice.task === "regression"
      ? { x: [1], y: [1] }
      : { x: [[1, 1]], y: [1], classes: [0, 1], task: choice.task };
  const posterior = await evaluate(recipe(choice, 0.01)).fit(data);
  expect(posterior.method).toBe(choice.method);
  expect(posterior.predict(data.x).logProb(data.y)[0]).toBeGreaterThan(-Infinity);
});

describe.runIf(hasBrowser)("in a browser", () => {
  const site = scratch();
  beforeAll(async () => {
    await buildPlayground(join(site, "playground"));
    mkdirSync(join(site, "assets"));
    copyFileSync(
      new URL("../theme/favicon.svg", import.meta.url),
      join(site, "assets/favicon.svg"),
    );
  });
  const open = browse(site);
  const start = (screen) =>
    open("playground/", {
      viewport: { width: 1280, height: 900 },
      reducedMotion: "reduce",
      ...screen,
    });
  const fitted = (page) => page.locator("[data-state=done]").waitFor();
  const choose = (page, name) => page.getByLabel(name, { exact: true }).check();

  /** The band's lower and upper ends at an input, read from the drawing. */
  async function bandAt(page, x) {
    const vertices = (await page.getAttribute(".band", "d"))
      .slice(1)
      .split("L")
      .map((pair) => pair.split(",").map(Number));
    return vertices
      .filter(([across]) => across === 100 * x)
      .map(([, down]) => -down / 100)
      .reverse();
  }
  const widthAt = async (page, x) =>
    (await bandAt(page, x)).reduce((lower, upper) => upper - lower);

  async function place(page, x, y) {
    const { width, height } = await page.locator("#plot").boundingBox();
    return { position: { x: (width * (x + 4)) / 8, y: (height * (3 - y)) / 6 } };
  }

  test("gfsvi is drawn while it trains, and ends sure only near the data", async () => {
    const page = await start();
    await page.locator("[data-state=training] .band").waitFor();
    await fitted(page);
    expect(await page.locator(".sample").count()).toBe(8);
    expect(await widthAt(page, 4)).toBeGreaterThan(3 * (await widthAt(page, 1.6)));
    await expectFits(page, "playground-curve");
  });

  test("the band follows points and priors, and the code shown gives the band drawn", async () => {
    const page = await start();
    await choose(page, "gp");
    await fitted(page);
    const before = await widthAt(page, 3.5);
    await page.click("#plot", await place(page, 3.5, 1));
    await fitted(page);
    expect(await widthAt(page, 3.5)).toBeLessThan(before / 3);
    await page.locator("circle").last().click();
    await fitted(page);
    expect(await widthAt(page, 3.5)).toBe(before);

    await choose(page, "Periodic");
    await fitted(page);
    expect(await bandAt(page, 3)).toEqual(await bandAt(page, 0));
    const code = `console.log = (value) => process.stdout.write(JSON.stringify(value));\n${await page.textContent("#code")}`;
    const { lower, upper } = JSON.parse(
      execFileSync(process.execPath, ["--input-type=module", "--eval", code], {
        cwd: new URL("..", import.meta.url),
      }),
    );
    expect(await bandAt(page, 0)).toEqual(
      [...lower, ...upper].map((end) => expect.closeTo(end, 2)),
    );

    await page.click("#clear");
    expect(await page.locator("circle, .band").count()).toBe(0);
  });

  test("classes work by touch on a phone, in the dark", async () => {
    const page = await start({ ...PHONE, colorScheme: "dark" });
    await choose(page, "gp");
    await choose(page, "Two classes");
    expect(await page.getByLabel("gp", { exact: true }).isDisabled()).toBe(true);
    await choose(page, "Add orange");
    await page.tap("#plot", await place(page, -3, 2));
    await fitted(page);
    const isOrange = (x, y) =>
      page
        .locator("path.centre")
        .evaluate((path, at) => path.isPointInFill(new DOMPoint(...at)), [100 * x, -100 * y]);
    expect([await isOrange(-3, 2), await isOrange(0.65, -1), await isOrange(-0.65, 1)]).toEqual([
      true,
      true,
      false,
    ]);
    await expectFits(page, "playground-phone");
  });
});
