import { printOptions, summarizeOptions } from "../options";
import { factories, findLearner, findMethod, learners, packageOf } from "../registry";
import type { Factory } from "../settings";
import { printJson, printTable } from "../terminal/output";

function describe(factory: Factory) {
  const { name, tasks, summary } = factory.definition;
  return { name, package: packageOf(factory), tasks, summary, options: summarizeOptions(factory) };
}

export function run(
  name: string | undefined,
  options: { json?: boolean; learners?: boolean },
): void {
  const { json } = options;
  if (name !== undefined) {
    const method = describe(options.learners ? findLearner(name) : findMethod(name));
    return json ? printJson(method) : printOptions(method);
  }
  const all = (options.learners ? learners : factories).map(describe);
  if (json) return printJson(all);
  printTable([
    ["method", "package", "tasks", "summary"],
    ...all.map((m) => [m.name, m.package, m.tasks.join(", "), m.summary]),
  ]);
}
