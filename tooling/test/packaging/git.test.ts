import { cpSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { root } from "../../bootstrap/workspace.js";
import { DEVICE, emptyProject, scratch, sh } from "./support";

const outside = scratch();
const UNTRACKED = [".git", ".cache", ".turbo", "node_modules", "dist", "prebuilds"];

test("installing the repository from git gives a working command", async () => {
  // A repository of its own, so that changes not yet committed are tested too.
  const repository = join(outside, "repository");
  cpSync(root, repository, {
    recursive: true,
    filter: (path) => !UNTRACKED.includes(basename(path)),
  });
  const git = (...args) =>
    sh(repository, "git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", ...args);
  await git("init");
  await git("add", ".");
  await git("commit", "--no-gpg-sign", "--message", "Test");

  const project = emptyProject(join(outside, "project"));
  await sh(
    project,
    // What is tested is that the addon builds. Optimising it again would take minutes.
    ...["env", "CXXFLAGS=-O0"],
    "npm",
    "install",
    "--no-audit",
    "--no-fund",
    "--prefer-offline",
    `git+${pathToFileURL(repository)}`,
  );

  const fsvi = (...args) => sh(project, "node_modules/.bin/fsvi", ...args);
  expect(JSON.parse(await fsvi("doctor", "--json")).device).toBe(DEVICE);
  writeFileSync(join(project, "line.csv"), "x,y\n1,2.1\n2,3.9\n3,6.2\n4,7.9\n");
  await fsvi("fit", "line.csv", "--method", "gp", "--out", "line.fsvi");
  expect(JSON.parse(await fsvi("score", "line.fsvi", "line.csv", "--json")).rmse).toBeLessThan(0.3);
  expect(await fsvi("compare", "penguins", "--methods", "gp", "--splits", "1")).toMatch(/^gp +\d/m);
}, 900_000);
