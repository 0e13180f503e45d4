// What a command trains on, whether that is a table or images.
import {
  type Encoder,
  encodeData,
  fitEncoder,
  type ImageData,
  type LabelledData,
  type Layout,
  type LayoutOptions,
  type Split,
  type SplitData,
  splitData,
  splitImages,
} from "@fsvi/bench";
import { type Label, OptionError } from "@fsvi/model";
import { describeLayout, openLayout } from "./data";
import { isImages, openLabelledImages } from "./images";

export interface Subject {
  readonly source: string;
  readonly description: string;
  readonly notes: readonly string[];
  readonly rows: number;
  readonly classes?: readonly Label[];
  /** Only a table has one. */
  readonly layout?: Layout;
  whole(): { data: LabelledData; encoder?: Encoder };
  split(split: Split): SplitData;
}

export function tableSubject(layout: Layout): Subject {
  return {
    source: layout.table.source,
    description: describeLayout(layout),
    notes: layout.notes,
    rows: layout.table.rows.length,
    classes: layout.target.classes,
    layout,
    whole() {
      const encoder = fitEncoder(layout);
      return { data: encodeData(encoder, layout.table).data, encoder };
    },
    split: (split) => splitData(layout, split),
  };
}

function imageSubject(source: string, data: ImageData): Subject {
  const [rows, ...shape] = data.x.shape;
  const classes = [...new Set(data.y)].sort((a, b) => a - b);
  return {
    source,
    description: `${rows} images of ${shape.join(" x ")}, in ${classes.length} classes`,
    notes: [],
    rows,
    classes,
    whole: () => ({ data }),
    split: (split) => splitImages(data, split),
  };
}

export async function openSubject(data: string, options: LayoutOptions): Promise<Subject> {
  if (!isImages(data)) return tableSubject(await openLayout(data, options));
  const misplaced = (["target", "ignore", "categorical"] as const).find(
    (name) => options[name] !== undefined,
  );
  if (misplaced || options.task === "regression") {
    throw new OptionError(
      `${misplaced ? `--${misplaced}` : "--task regression"} is for tables, but ${data} is labelled images.`,
    );
  }
  return imageSubject(data, await openLabelledImages(data, "train"));
}
