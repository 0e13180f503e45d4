import { printOptions, summarizeOptions } from "../options";
import { factories, findLearner, findMethod, findPackageName, learners } from "../registry";
import type { Factory } from "../settings";
import { printJson, printTable } from "../terminal/output";

function describeMethod(factory: Factory) {
  const { name, tasks, summary } = factory.definition;
  return {
    name,
    package: findPackageName(factory),
    tasks,
    summary,
    options: summarizeOptions(factory),
  };
}

export function run(
  name: string | undefined,
  options: { json?: boolean; learners?: boolean },
): void {
  const { json } = options;
  if (name !== undefined) {
    const method = describeMethod(options.learners ? findLearner(name) : findMethod(name));
    return json ? printJson(method) : printOptions(method);
  }
  const all = (options.learners ? learners : factories).map(describeMethod);
  if (json) return printJson(all);
  printTable([
    ["method", "package", "tasks", "summary"],
    ...all.map((method) => [method.name, method.package, method.tasks.join(", "), method.summary]),
  ]);
}
