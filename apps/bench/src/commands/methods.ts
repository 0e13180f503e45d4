import type { MethodFactory } from "@fsvi/model";
import { printOptions, summarizeOptions } from "../options";
import { factories, findMethod, packageOf } from "../registry";
import { printJson, printTable } from "../terminal/output";

function describe(factory: MethodFactory) {
  const { name, tasks, summary } = factory.definition;
  return { name, package: packageOf(factory), tasks, summary, options: summarizeOptions(factory) };
}

export function run(name: string | undefined, { json }: { json?: boolean }): void {
  if (name !== undefined) {
    const method = describe(findMethod(name));
    return json ? printJson(method) : printOptions(method);
  }
  const all = factories.map(describe);
  if (json) return printJson(all);
  printTable([
    ["method", "package", "tasks", "summary"],
    ...all.map((m) => [m.name, m.package, m.tasks.join(", "), m.summary]),
  ]);
}
