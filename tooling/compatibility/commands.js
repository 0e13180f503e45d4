// The part of the surface that the built `fsvi` command gives.
import { execFileSync } from "node:child_process";
import { join } from "node:path";

const leaf = () => new Map();

const runCommand = (cli, ...args) =>
  execFileSync(process.execPath, [join(cli.folder, "bin/fsvi.js"), ...args], { encoding: "utf8" });

/** A node that reads its children once, when they are first asked for. */
function lazyNode(readChildren) {
  let children;
  return () => {
    children ??= new Map(readChildren());
    return children;
  };
}

/** The flags on a help page, each with its choices. */
function parseFlags(help) {
  return help
    .split(/^ {2}(?=-)/m)
    .slice(1)
    .flatMap((entry) => {
      const [usage] = entry.split(/ {2}|\n/);
      const choices = /\(choices:\s+((?:"[^"]*",?\s*)+)/.exec(entry)?.[1].match(/"[^"]*"/g) ?? [];
      const node = lazyNode(() => choices.map((choice) => [choice, leaf]));
      return usage.match(/(?<!\S)--?[\w-]+/g).map((flag) => [flag, node]);
    });
}

/** The program's own flags, and its commands with theirs. */
export const readCommands = (cli) =>
  lazyNode(() => {
    const help = runCommand(cli, "--help");
    const [flags, commands] = help.split("Commands:");
    const commandNodes = [...commands.matchAll(/^ {2}(?!help)([\w-]+)/gm)].map(([, command]) => [
      command,
      lazyNode(() => parseFlags(runCommand(cli, command, "--help"))),
    ]);
    return [...parseFlags(flags), ...commandNodes];
  });

/** What the command line calls each method and learner. */
export function readMethodNames(cli) {
  const namesNode = (...args) =>
    lazyNode(() => JSON.parse(runCommand(cli, ...args, "--json")).map(({ name }) => [name, leaf]));
  return lazyNode(() => [
    ["methods", namesNode("methods")],
    ["learners", namesNode("methods", "--learners")],
  ]);
}
