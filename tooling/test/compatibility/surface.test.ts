// The first promise: nothing that has been released disappears. `npm run api` cannot make this pass.
import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { acceptsOption } from "../../compatibility/options.js";
import { formatRecord, parseRecord, readSurface, RECORD } from "../../compatibility/surface.js";
import * as workspace from "../../workspaces.js";

const record = readFileSync(RECORD, "utf8");
const released = parseRecord(record);
const surface = await readSurface(workspace);
const listMissing = (paths) =>
  paths.filter((path) => !surface.has(path)).map((path) => path.join(" "));

test.each(["exports", "options", "commands", "names"])("all the released %s remain", (section) => {
  const paths = released.filter(([first]) => first === section);
  expect(paths.length).toBeGreaterThan(50);
  expect(listMissing(paths)).toEqual([]);
});

test("every released value is there when the program runs", async () => {
  const missing = [];
  for (const { folder, publicEntries } of workspace.libraries) {
    for (const { specifier, file } of publicEntries) {
      const module = await import(`${folder}/dist/${file}.js`);
      const names = released
        .filter(([section, entry]) => section === "exports" && entry === specifier)
        .map(([, , name]) => name);
      missing.push(...names.filter((name) => !name.startsWith("type:") && !(name in module)));
    }
  }
  expect(missing).toEqual([]);
});

describe("the guard itself", () => {
  test.each([
    ["an entry", "exports @fsvi/model/gone: mlp"],
    ["a value", "exports @fsvi/model: gone"],
    ["a value that is now only a type", "exports @fsvi/model: MlpOptions"],
    ["a type", "exports @fsvi/model: type:Gone"],
    ["a member", "exports @fsvi/model type:MlpOptions: gone"],
    ["a literal of a type", 'exports @fsvi/model type:Activation: "gone"'],
    ["an option of a function", "exports @fsvi/bench standardSplits (1): gone"],
    ["a method", "options @fsvi/vi gone: steps"],
    ["an option of a method", "options @fsvi/vi gfsvi: gone"],
    ["an option of a learner", "options @fsvi/continual ewc: gone"],
    ["a nested option", "options @fsvi/laplace laplace structure {kronecker}: gone"],
    ["a literal value", 'options @fsvi/laplace laplace tune: "gone"'],
    ["a part", 'options @fsvi/gp exactGp kernel: "gone"'],
    ["a command", "commands: gone"],
    ["a flag", "commands fit: --gone"],
    ["a choice of a flag", 'commands fit --task: "gone"'],
    ["a learner's name", "names learners: gone"],
  ])("notices the loss of %s", (_, line) => {
    expect(listMissing(parseRecord(line))).toHaveLength(1);
  });

  test("counts an option that a method accepts without listing it", () => {
    const method = ({ oldName, ...unknown }) => {
      if (oldName !== "all" || Object.keys(unknown).length > 0) throw new Error("Refused.");
    };
    const modules = new Map([["package", { method }]]);
    expect(acceptsOption(modules, ["package", "method", "oldName", '"all"'])).toBe(true);
    expect(acceptsOption(modules, ["package", "method", "oldName", '"none"'])).toBe(false);
  });

  test("loses nothing when it writes its record again", () => {
    expect(formatRecord(released)).toBe(record);
  });
});
