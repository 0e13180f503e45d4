// What a command trains on, whether that is a table or images.
import {
  encodeData,
  type Encoder,
  fitEncoder,
  type ImageData,
  type LabelledData,
  type Layout,
  type Split,
  type SplitData,
  splitData,
  splitImages,
} from "@fsvi/bench";
import { type Label, OptionError, type Support } from "@fsvi/model";
import {
  describeColumns,
  describeLayout,
  openLayout,
  refuseTableFlags,
  type TableOptions,
} from "./data";
import { readTrainingGroups } from "./groups";
import { isImages, openLabelledImages } from "./images";

export interface TrainingSet {
  readonly source: string;
  readonly description: string;
  /** What was inferred for the inputs. */
  readonly columns: readonly string[];
  readonly notes: readonly string[];
  readonly rows: number;
  readonly classes?: readonly Label[];
  /** Only a table has one. */
  readonly layout?: Layout;
  /** The group of each row, under --group. */
  readonly groups?: readonly string[];
  /** All the rows, with the encoder that was fitted to them if they are a table. */
  encodeAll(): { data: LabelledData; encoder?: Encoder };
  split(split: Split): SplitData;
}

export function tableTrainingSet(layout: Layout): TrainingSet {
  return {
    source: layout.table.source,
    description: describeLayout(layout),
    columns: describeColumns(layout),
    notes: layout.notes,
    rows: layout.table.rowCount,
    classes: layout.target.classes,
    layout,
    encodeAll() {
      const encoder = fitEncoder(layout);
      return { data: encodeData(encoder, layout.table).data, encoder };
    },
    split: (split) => splitData(layout, split),
  };
}

function imageTrainingSet(source: string, data: ImageData): TrainingSet {
  const [rows, ...shape] = data.x.shape;
  const classes = [...new Set(data.y)].sort((a, b) => a - b);
  return {
    source,
    description: `${rows} images of ${shape.join(" x ")}, in ${classes.length} classes`,
    columns: [],
    notes: [],
    rows,
    classes,
    encodeAll: () => ({ data }),
    split: (split) => splitImages(data, split),
  };
}

/** The same rows, with more keys in the data of any of them. */
function addKeys(
  trainingSet: TrainingSet,
  getKeys: (rows?: readonly number[]) => object,
): TrainingSet {
  return {
    ...trainingSet,
    encodeAll() {
      const { data, encoder } = trainingSet.encodeAll();
      return { data: { ...data, ...getKeys() }, encoder };
    },
    split(rows) {
      const split = trainingSet.split(rows);
      const train = { ...split.train, ...getKeys(rows.train) };
      return { ...split, train, test: { ...split.test, ...getKeys(rows.test) } };
    },
  };
}

/** @param column - That of --group, if it was given. */
export function withGroups(trainingSet: TrainingSet, column?: string): TrainingSet {
  if (column === undefined || !trainingSet.layout) return trainingSet;
  const groups = readTrainingGroups(trainingSet.layout.table, column);
  const selectGroups = (rows?: readonly number[]) => ({
    groups: rows?.map((row) => groups[row]) ?? groups,
  });
  return { ...addKeys(trainingSet, selectGroups), groups };
}

export function withSupport(trainingSet: TrainingSet, support?: Support): TrainingSet {
  if (support === undefined) return trainingSet;
  if (trainingSet.classes)
    throw new OptionError("--support is for a numeric target, but this one has classes.");
  return support === "real" ? trainingSet : addKeys(trainingSet, () => ({ support }));
}

export async function openTrainingSet(data: string, options: TableOptions): Promise<TrainingSet> {
  if (!isImages(data)) return tableTrainingSet(await openLayout(data, options));
  refuseTableFlags(options, `${data} is labelled images`);
  if (options.task === "regression")
    throw new OptionError(`--task regression is for tables, but ${data} is labelled images.`);
  return imageTrainingSet(data, await openLabelledImages(data, "train"));
}
