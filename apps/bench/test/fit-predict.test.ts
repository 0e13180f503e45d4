import { encodeData, fitEncoder, inferLayout, parseTable, regressionScores } from "@fsvi/bench";
import { save } from "@fsvi/model";
import { beforeAll, describe, expect, test } from "vitest";
import { findMethod } from "../src/registry";
import { configure, parseSetting } from "../src/settings";
import { BRIEF, csv, printed, workspace } from "./support";

const { fsvi, output, read, write } = workspace();

const houses = csv(
  "area,street,price",
  40,
  (i) => `${i % 7 ? 50 + i : ""},${["Elm", "Oak"][i % 2]},${1000 + 20 * i + 90 * (i % 2)}`,
);
write("houses.csv", houses);

// One method for each way of storing a model.
test.each([
  ["gp", []],
  ["gp-cg", []],
  ["ensemble", BRIEF],
  ["dropout", BRIEF],
  ["gfsvi", BRIEF],
  ["laplace", BRIEF],
  ["sfr", BRIEF],
  ["sampled-laplace", [...BRIEF, "--set", "evidenceSteps=1"]],
  ["svgp", BRIEF.slice(0, 2)],
  ["dvip", BRIEF.slice(0, 2)],
])("%s predicts from its file exactly as in memory", async (name, settings) => {
  output("fit", "houses.csv", "--method", name, "--seed", "3", "--out", "m.fsvi", ...settings);

  const layout = inferLayout(await parseTable(houses));
  const { data } = encodeData(fitEncoder(layout), layout.table);
  const method = configure(
    findMethod(name),
    settings.filter((arg) => arg !== "--set").map(parseSetting),
  );
  const p = (await method.fit(data, { seed: 3 })).predict(data.x);
  const { lower, upper } = p.interval(0.8);

  const table = await printed(output("predict", "m.fsvi", "houses.csv", "--level", "0.8"));
  expect(table.columns).toEqual(["mean", "std", "epistemic_std", "lower", "upper"]);
  expect(table.rows.map((row) => row.map(Number))).toEqual(
    p.mean.map((mean, i) => [
      mean,
      Math.sqrt(p.variance[i]),
      Math.sqrt(p.epistemicVariance[i]),
      lower[i],
      upper[i],
    ]),
  );
  expect(JSON.parse(output("score", "m.fsvi", "houses.csv", "--json"))).toEqual(
    regressionScores(p, data.y),
  );
});

test("text labels come back as text, and columns are matched by name", async () => {
  write(
    "pets.csv",
    csv("kind,weight,ears", 30, (i) =>
      i % 2 ? `"cat, small",${3 + i / 30},up` : `=dog(),${20 + i},down`,
    ),
  );
  output("fit", "pets.csv", "--target", "kind", "--method", "map", "--out", "pets.fsvi", ...BRIEF);
  write("new.csv", "ears,owner,weight\nup,x,3\ndown,y,40\n");
  const { columns, rows } = await printed(output("predict", "pets.fsvi", "new.csv"));
  expect(columns).toEqual(["label", "entropy", "mutual_information", "p_=dog()", "p_cat, small"]);
  expect(rows.map(([label]) => label)).toEqual(["cat, small", "'=dog()"]);
  const scores = JSON.parse(output("score", "pets.fsvi", "pets.csv", "--json"));
  expect([Object.keys(scores), scores.accuracy]).toEqual([
    ["nll", "accuracy", "brier", "ece", "auroc", "averagePrecision", "positiveClass", "perClass"],
    1,
  ]);
});

describe("bad input exits with 2 and one message, and loses nothing", () => {
  let model;
  beforeAll(async () => {
    output("fit", "houses.csv", "--method", "map", "--out", "good.fsvi", ...BRIEF);
    model = read("good.fsvi", null);
    write("cut.fsvi", model.subarray(0, -20));
    write("bare.fsvi", save(await findMethod("map")({ steps: 1 }).fit({ x: [1], y: [1] })));
    write("narrow.csv", "area\n60\n");
    write("typo.csv", "area,street\n60,Elm\n6o,Oak\n");
  });
  const fit = ["fit", "houses.csv", "--out", "good.fsvi"];

  test.each([
    [["predict", "cut.fsvi", "houses.csv"], /cut.fsvi: The model file is truncated/],
    [["predict", "houses.csv", "houses.csv"], /houses.csv: This is not an fsvi model/],
    [["predict", "bare.fsvi", "houses.csv"], /does not say which columns/],
    [["predict", "absent.fsvi", "houses.csv"], /absent.fsvi: there is no such file/],
    [["predict", "good.fsvi", "narrow.csv"], /narrow.csv has no column "street"/],
    [["predict", "good.fsvi", "typo.csv"], /typo.csv, line 3, column "area": "6o"/],
    [["predict", "good.fsvi", "houses.csv", "--level", "90"], /--level/],
    [["score", "good.fsvi", "typo.csv"], /no column "price"/],
    [[...fit, "--target", "cost"], /no column "cost". Its columns are: "area"/],
    [[...fit, "--method", "magic"], /no method "magic"/],
    [[...fit, "--method", "map", "--set", "stpes=5"], /unknown option "stpes"/],
    [[...fit, "--set", "__proto__.x=1"], /unknown option "__proto__"/],
    [[...fit, "--set", "steps"], /key=value/],
    [[...fit, "--method", "map", "--set", "network.hidden.length=3"], /hidden/],
    [[...fit, "--delimiter", "constructor"], /^(?!.*received function).*delimiter/],
    [["continual", "toy-gaussians", "--runs", "999999999"], /--runs.*from 1 to 1000\./],
    [["worker", "--queue", "nowhere", "--lease", "999999999"], /--lease.*from 1 to 604800\./],
    [[...fit, "--xyzzy"], /unknown option '--xyzzy'/],
    [
      [...fit, "--method", "map", "--set", "optimizer=sgd", "--set", "optimizer.learningRate=1e5"],
      /diverged at step/,
    ],
    [["fit", "houses.csv", "--out", "./houses.csv"], /would overwrite houses.csv/],
    [["fit", "houses.csv", "--out", "houses.csv/m"], /Cannot write/],
    [["fit", "nowhere.csv", "--out", "good.fsvi"], /neither a file nor a name/],
    [
      ["compare", "houses.csv", "--target", "street", "--methods", "ulisse"],
      /ulisse does not do classification/,
    ],
    [["compare", "houses.csv", "--set", "stpes=5"], /none of the chosen methods/],
    [[...fit, "--method", "gp", "--budget", "5"], /--budget is for auto/],
    [[...fit, "--plan", "good.fsvi"], /takes a model of auto/],
    [[...fit, "--conformal"], /needs 9 rows to calibrate on/],
    [[...fit, "--encoding", "klingon"], /no encoding "klingon"/],
    [["suggest", "good.fsvi", "houses.csv"], /no epistemic uncertainty/],
    [["compare", "houses.csv", "--shard", "0/2"], /i from 1 to n/],
    [["compare", "houses.csv", "--queue", "localhost"], /such as redis:/],
    [["merge", "."], /not the --out of/],
    [["reproduce", "nothing"], /no experiment "nothing"/],
    [["speed", "nothing"], /no workload "nothing"/],
  ])("%j", (args, message) => {
    const { status, stdout, stderr } = fsvi(...args);
    expect([status, stdout]).toEqual([2, ""]);
    expect(stderr.slice(stderr.indexOf("error: ")).trimEnd().split("\n")).toEqual([
      expect.stringMatching(message),
    ]);
    expect([read("good.fsvi", null).equals(model), read("houses.csv")]).toEqual([true, houses]);
  });
});
