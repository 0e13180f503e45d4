import type { Factory } from "./settings";

interface OptionSummary {
  readonly name: string;
  readonly default: unknown;
  readonly images: unknown;
  readonly trained: unknown;
  readonly paper: unknown;
  readonly paperImages: unknown;
  readonly description?: string;
  readonly choices?: string[];
}

/** What a schema says of each option, with its default and presets. */
export function summarizeOptions(factory: Factory): OptionSummary[] {
  const defaults = factory().options;
  const { presets, schema } = factory.definition;
  return Object.entries(schema.shape).map(([name, field]) => {
    const { description, def } = field as {
      description?: string;
      def: { innerType?: { enum?: object } };
    };
    const choices = def.innerType?.enum && Object.keys(def.innerType.enum);
    const images = presets?.images?.[name];
    const trained = presets?.trained?.[name];
    const paper = presets?.paper?.[name];
    const paperImages = presets?.paperImages?.[name];
    return {
      name,
      default: defaults[name],
      images,
      trained,
      paper,
      paperImages,
      description,
      choices,
    };
  });
}

export function printOptions(method: {
  name: string;
  summary: string;
  options: OptionSummary[];
}): void {
  console.log(`${method.name}: ${method.summary}.`);
  console.log("Change an option with --set key=value, or part of one with --set key.part=value.");
  for (const {
    name,
    description,
    choices,
    images,
    trained,
    paper,
    paperImages,
    ...option
  } of method.options) {
    const value = option.default === undefined ? "" : ` = ${JSON.stringify(option.default)}`;
    console.log(`\n${name}${value}`);
    console.log(`    ${description}${choices ? ` One of: ${choices.join(", ")}.` : ""}`);
    if (images !== undefined) console.log(`    For images: ${JSON.stringify(images)}`);
    if (trained !== undefined)
      console.log(`    From a trained network: ${JSON.stringify(trained)}`);
    if (paper !== undefined) console.log(`    With preset=paper: ${JSON.stringify(paper)}`);
    if (paperImages !== undefined)
      console.log(`    With preset=paper, for images: ${JSON.stringify(paperImages)}`);
  }
}
