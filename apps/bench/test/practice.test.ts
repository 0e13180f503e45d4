// The commands as a practitioner uses them: auto, guarantees, messy files and suggestions.
import { expect, test } from "vitest";
import { BRIEF, csv, printed, startCommand, workspace } from "./support";

const { cwd, fsvi, output, read, write } = workspace();

const rows = (count, from) =>
  csv(
    "id,dose,batch,yield",
    count,
    (i) =>
      `${from + i},${(i * 37) % 100},${"ab"[i % 2]},${(((i * 37) % 100) / 10) ** 2 + Math.sin((from + i) ** 2)}`,
  );
write("train.csv", rows(100, 0));
write("test.csv", rows(400, 1000));

test("fit chooses by itself, says what and why, and repeats from its plan", () => {
  const { stdout, stderr } = fsvi("fit", "train.csv", "--budget", "2", "--out", "auto.fsvi");
  expect(stdout).toMatch(
    /method +auto[^]*smooth networks +ensemble +\d.*noise may vary[^]*together/,
  );
  expect(stderr).toMatch(/Numbers: dose\.\n.*Categories: batch \(2 values\)\.\n.*Left out "id"/);
  output("fit", "train.csv", "--plan", "auto.fsvi", "--out", "again.fsvi");
  expect(output("predict", "again.fsvi", "test.csv")).toBe(
    output("predict", "auto.fsvi", "test.csv"),
  );
});

test("--conformal restores the coverage of a badly overconfident model", async () => {
  const sure = [
    "--method",
    "map",
    "--set",
    "likelihood=gaussian",
    "--set",
    "likelihood.noiseVariance=0.001",
    ...BRIEF,
  ];
  const coverage = (...flags) => {
    output("fit", "train.csv", ...sure, ...flags, "--out", "m.fsvi");
    return JSON.parse(output("score", "m.fsvi", "test.csv", "--json")).coverage;
  };
  expect(coverage()).toBeLessThan(0.2);
  // With 50 calibration rows the coverage has a deviation of 0.04.
  const mended = coverage("--conformal", "--calibration-share", "0.5");
  expect(mended).toBeGreaterThan(0.78);

  const truth = (await printed(read("test.csv"))).rows.map((row) => Number(row[3]));
  const { rows: predicted } = await printed(output("predict", "m.fsvi", "test.csv"));
  expect(
    predicted.filter(([, , , lower, upper], i) => lower <= truth[i] && truth[i] <= upper).length /
      400,
  ).toBe(mended);
  expect(fsvi("predict", "m.fsvi", "test.csv", "--level", "0.99").stderr).toMatch(
    /needs 99 calibration rows/,
  );
  expect(fsvi("update", "m.fsvi", "test.csv", "--out", "n.fsvi").stderr).toMatch(
    /void the guarantee/,
  );
});

test("for classification it adds a set of labels", async () => {
  output(
    "fit",
    "train.csv",
    "--target",
    "batch",
    "--method",
    "map",
    "--conformal",
    "--out",
    "c.fsvi",
    ...BRIEF,
  );
  const { columns, rows: predicted } = await printed(output("predict", "c.fsvi", "test.csv"));
  expect(columns.at(-1)).toBe("label_set");
  expect(predicted.map((row) => JSON.parse(row.at(-1))[0])).toEqual(
    predicted.map(([label]) => label),
  );
  expect(
    Object.keys(JSON.parse(output("score", "c.fsvi", "test.csv", "--json"))).slice(-2),
  ).toEqual(["coverage", "setSize"]);
});

test("a messy file on standard input predicts as the clean one, and suggestions keep their text", async () => {
  output("fit", "train.csv", "--method", "gp", "--out", "gp.fsvi");
  write("clean.csv", "dose,batch\n12.5,a\n140,b\n");
  const { child, ended } = startCommand(cwd, "predict", "gp.fsvi", "-");
  child.stdin.end(
    Buffer.from("\uFEFFNew doses\r\n\r\nnote;Batch;DOSE\r\nx;a;12,5\r\ny;b;140\r\n", "utf16le"),
  );
  expect((await ended).stdout).toBe(output("predict", "gp.fsvi", "clean.csv"));

  write("open.csv", "row,dose,batch\n=A1,-40,a\nfine,50,a\n@far,140,b\n");
  const { columns, rows: ranked } = await printed(
    output("suggest", "gp.fsvi", "open.csv", "--goal", "maximize", "--count", "1"),
  );
  expect(columns).toEqual([
    "row",
    "information",
    "mean",
    "epistemic_std",
    "input_row",
    "dose",
    "batch",
  ]);
  expect(ranked.map((row) => [row[0], row[4]])).toEqual([["3", "'@far"]]);
});

test("columns says what was inferred, and takes overrides", () => {
  const roles = (...flags) =>
    JSON.parse(output("columns", "train.csv", "--json", ...flags)).columns.map(
      ({ role, kind }) => `${role} ${kind}`,
    );
  expect(roles()).toEqual([
    "left out undefined",
    "input number",
    "input category",
    "target number",
  ]);
  expect(roles("--numeric", "id", "--categorical", "dose").slice(0, 2)).toEqual([
    "input number",
    "input category",
  ]);
});
