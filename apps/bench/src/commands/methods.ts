import type { MethodFactory } from "@fsvi/model";
import { factories, findMethod, packageOf } from "../registry";
import { printJson, printTable } from "../terminal/output";

function overview(factory: MethodFactory) {
  const { name, tasks, summary } = factory.definition;
  return { name, package: packageOf(factory), tasks, summary };
}

function printOptions(factory: MethodFactory, json?: boolean): void {
  const defaults = factory().options;
  const options = Object.entries(factory.definition.schema.shape).map(([name, schema]) => {
    const { description, def } = schema as {
      description?: string;
      def: { innerType?: { enum?: object } };
    };
    const choices = def.innerType?.enum && Object.keys(def.innerType.enum);
    return { name, default: defaults[name], description, choices };
  });
  if (json) return printJson({ ...overview(factory), options });
  console.log(`${factory.definition.name}: ${factory.definition.summary}.`);
  console.log("Change an option with --set key=value, or part of one with --set key.part=value.");
  for (const option of options) {
    console.log(
      `\n${option.name}${option.default === undefined ? "" : ` = ${JSON.stringify(option.default)}`}`,
    );
    console.log(
      `    ${option.description}${option.choices ? ` One of: ${option.choices.join(", ")}.` : ""}`,
    );
  }
}

export function run(name: string | undefined, { json }: { json?: boolean }): void {
  if (name !== undefined) return printOptions(findMethod(name), json);
  const all = factories.map(overview);
  if (json) printJson(all);
  else
    printTable([
      ["method", "package", "tasks", "summary"],
      ...all.map((m) => [m.name, m.package, m.tasks.join(", "), m.summary]),
    ]);
}
