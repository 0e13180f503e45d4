// A method's page lists its options from its schema, as `fsvi methods NAME` does.
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { CommentTag, Converter, IntrinsicType, ReflectionKind } from "typedoc";
import { cli, libraries } from "../../../tooling/workspaces.js";

/** A value as inline code, with a space after each comma and colon so that it can wrap. */
const formatCode = (value) =>
  `\`${JSON.stringify(value).replaceAll(/([,:])(?=["{[\dtf])/g, "$1 ")}\``;

function formatOptionRow({
  name,
  description,
  choices,
  images,
  trained,
  paper,
  paperImages,
  ...option
}) {
  const sentences = [
    description,
    choices && `One of ${choices.map(formatCode).join(", ")}.`,
    option.default !== undefined && `Defaults to ${formatCode(option.default)}.`,
    images !== undefined && `For images, ${formatCode(images)}.`,
    trained !== undefined && `From a trained network, ${formatCode(trained)}.`,
    paper !== undefined && `In the paper's preset, ${formatCode(paper)}.`,
    paperImages !== undefined && `In the paper's preset for images, ${formatCode(paperImages)}.`,
  ];
  return `| **\`${name}\`** | ${sentences.filter(Boolean).join(" ").replaceAll("|", "\\|")} |`;
}

const readCommandJson = (...args) =>
  JSON.parse(execFileSync(process.execPath, [join(cli.folder, "bin/fsvi.js"), ...args, "--json"]));

function createOptionsTag({ name: method, options, tasks }) {
  const text = [
    `On the command line it is \`${method}\`. It does ${tasks.join(" and ")}.\n`,
    "| Option | Meaning |\n| --- | --- |",
    ...options.map(formatOptionRow),
  ];
  return new CommentTag("@options", [{ kind: "text", text: text.join("\n") }]);
}

export async function addMethodPages(app) {
  const summaries = new Map(
    [...readCommandJson("methods"), ...readCommandJson("methods", "--learners")].map((method) => [
      `${method.package} ${method.name}`,
      method,
    ]),
  );
  const methods = new Map();
  for (const { name: library } of libraries)
    for (const [name, { definition }] of Object.entries(await import(library)))
      if (definition)
        methods.set(`${library} ${name}`, summaries.get(`${library} ${definition.name}`));
  app.converter.on(Converter.EVENT_RESOLVE_BEGIN, ({ project }) => {
    for (const reflection of project.getReflectionsByKind(ReflectionKind.Variable)) {
      const method = methods.get(`${reflection.parent.name} ${reflection.name}`);
      if (!method || !reflection.comment) continue;
      reflection.comment.blockTags.push(createOptionsTag(method));
      reflection.comment.blockTags.push(
        new CommentTag("@group", [{ kind: "text", text: "Methods" }]),
      );
      // The table says all that the long inferred type would.
      const [options] = reflection.type.typeArguments;
      if (options.declaration) project.removeReflection(options.declaration);
      reflection.type.typeArguments[0] = new IntrinsicType("Options");
      reflection.defaultValue = undefined;
    }
  });
}
