import type { MethodFactory } from "@fsvi/model";
import { factories, findMethod, packageOf } from "../registry";
import { printJson, printTable } from "../terminal/output";

function overview(factory: MethodFactory) {
  const { name, tasks, summary } = factory.definition;
  return { name, package: packageOf(factory), tasks, summary };
}

function printOptions(factory: MethodFactory, json?: boolean): void {
  const [defaults, { presets }] = [factory().options, factory.definition];
  const options = Object.entries(factory.definition.schema.shape).map(([name, schema]) => {
    const { description, def } = schema as {
      description?: string;
      def: { innerType?: { enum?: object } };
    };
    const choices = def.innerType?.enum && Object.keys(def.innerType.enum);
    const [images, trained] = [presets?.images?.[name], presets?.trained?.[name]];
    return { name, default: defaults[name], images, trained, description, choices };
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
    if (option.images !== undefined)
      console.log(`    For images: ${JSON.stringify(option.images)}`);
    if (option.trained !== undefined)
      console.log(`    From a trained network: ${JSON.stringify(option.trained)}`);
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
