import { parseHTML } from "linkedom";
import { expect, test } from "vitest";
import { BRIEF, csv, workspace } from "./support";

const { fsvi, output, read, write } = workspace();

function report(folder) {
  const markup = read(`${folder}/report.html`);
  const { document } = parseHTML(markup);
  expect(document.querySelectorAll("script, link, img, iframe, [src], [href]")).toHaveLength(0);
  expect(markup).not.toMatch(/NaN|undefined|url\((?!#)/);
  return { document, headings: [...document.querySelectorAll("h3")].map((h) => h.textContent) };
}

test("a comparison prints JSON, writes the same to a file, and repeats exactly", () => {
  write(
    "curve.csv",
    csv("t,y", 50, (i) => `${i},${Math.sin(i / 6) + 0.1 * Math.sin(i * i)}`),
  );
  const run = (out) =>
    JSON.parse(
      output(
        "compare",
        "curve.csv",
        "--methods",
        "map,gp",
        "--splits",
        "2",
        "--json",
        "--out",
        out,
        ...BRIEF,
      ),
    );
  const first = run("first");
  const second = run("a");
  expect(JSON.parse(read("a/results.json"))).toEqual(second);
  expect(first.results.map(({ method, nll }) => [method, nll])).toEqual(
    second.results.map(({ method, nll }) => [method, nll]),
  );
  const estimate = { mean: expect.any(Number), se: expect.any(Number) };
  expect(first.results[0]).toMatchObject({
    method: "gp",
    nll: estimate,
    rmse: estimate,
    crps: estimate,
    coverage: estimate,
    oodAuroc: estimate,
    seconds: expect.any(Number),
  });
  expect(report("a").headings).toEqual([
    "Leaderboard",
    "Calibration",
    "Predicted against observed",
    "The fit along t",
  ]);
});

test("names and labels stay text in the report", () => {
  const name = "<img src=x>&amp;";
  const label = "</svg><script>1</script>";
  write(
    "marks.csv",
    csv(`${name},b,class`, 40, (i) => `${i},${(i * 7) % 11},${i < 20 ? label : "z'"}`),
  );
  expect(
    output("compare", "marks.csv", "--methods", "map", "--splits", "1", "--out", "b", ...BRIEF),
  ).toMatch(/NLL +accuracy +Brier +ECE/);
  const { document, headings } = report("b");
  expect(headings.slice(-3)).toEqual([
    `The fit along ${name}`,
    "The fit along b",
    "Where each method is uncertain",
  ]);
  expect(document.querySelector("main").textContent).toContain(label);
});

test("a method that fails is reported beside those that did not", () => {
  write(
    "line.csv",
    csv("x,y", 20, (i) => `${i},${i + (i % 3)}`),
  );
  const { status, stdout, stderr } = fsvi(
    "compare",
    "line.csv",
    "--methods",
    "gp,map",
    "--splits",
    "1",
    "--set",
    "map.optimizer.learningRate=1e9",
  );
  expect([status, stdout.trim().split("\n").length]).toEqual([1, 2]);
  expect(stderr).toMatch(/map failed: Training diverged/);
});

test.each([
  ["regression", (i) => Math.sin(i / 6) + 0.1 * Math.sin(i * i)],
  ["classification", (i) => (i + 6 * Math.sin(i * i) < 20 ? "low" : "high")],
])(
  "for %s, a reference is nearer to itself than to a method that has learned nothing",
  (_, target) => {
    write(
      "small.csv",
      csv("t,y", 40, (i) => `${i},${target(i)}`),
    );
    const settings = [
      "network.hidden=[4]",
      "map.steps=1",
      "nuts.chains=2",
      "nuts.maxDepth=5",
      "nuts.pretraining.steps=200",
    ];
    const { results, reference } = JSON.parse(
      output(
        "compare",
        "small.csv",
        "--methods",
        "map",
        "--reference",
        "nuts",
        "--json",
        "--out",
        "c",
        ...settings.flatMap((setting) => ["--set", setting]),
      ),
    );
    const distance = Object.fromEntries(
      results.map((result) => [result.method, result.distance.mean]),
    );
    expect(reference.method).toBe("nuts");
    expect(distance.nuts).toBeGreaterThan(0);
    expect(distance.map).toBeGreaterThan(4 * distance.nuts);
    expect(report("c").headings[1]).toBe("Distance from nuts");
  },
);

test("the demo runs on the bundled tables, and credits them", () => {
  const { results, co2 } = JSON.parse(output("demo", "--quick", "--json", "--out", "demo"));
  expect(results).toHaveLength(6);
  // Body mass has a deviation of 800 g.
  expect(results.every(({ rmse }) => rmse.mean < 500)).toBe(true);
  expect(co2.map(({ method }) => method)).toEqual(["gp", "gfsvi", "mfvi"]);
  expect(report("demo").document.querySelector("main").textContent).toMatch(
    /Scripps[^]*Palmer Station/,
  );
});
