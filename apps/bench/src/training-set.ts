// What a command trains on, whether that is a table or images.
import {
  type Encoder,
  encodeData,
  fitEncoder,
  type ImageData,
  type LabelledData,
  type Layout,
  type Split,
  type SplitData,
  splitData,
  splitImages,
} from "@fsvi/bench";
import { type Label, OptionError } from "@fsvi/model";
import {
  describeColumns,
  describeLayout,
  openLayout,
  refuseTableFlags,
  type TableOptions,
} from "./data";
import { isImages, openLabelledImages } from "./images";

export interface Subject {
  readonly source: string;
  readonly description: string;
  /** What was inferred for the inputs. */
  readonly columns: readonly string[];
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
    columns: describeColumns(layout),
    notes: layout.notes,
    rows: layout.table.rowCount,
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
    columns: [],
    notes: [],
    rows,
    classes,
    whole: () => ({ data }),
    split: (split) => splitImages(data, split),
  };
}

export async function openSubject(data: string, options: TableOptions): Promise<Subject> {
  if (!isImages(data)) return tableSubject(await openLayout(data, options));
  refuseTableFlags(options, `${data} is labelled images`);
  if (options.task === "regression")
    throw new OptionError(`--task regression is for tables, but ${data} is labelled images.`);
  return imageSubject(data, await openLabelledImages(data, "train"));
}
