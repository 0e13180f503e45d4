// The novelty of the rows that `predict` is given, and the note when too many are unlike the training rows.
import { encodeInputs, type Encoder, type Table } from "@fsvi/bench";
import { type Novelty, noveltyDetector, type NoveltyReference } from "@fsvi/model";
import { reshape, type Tensor } from "@fsvi/tensor-core";

/** A row is unusual past this novelty. */
const THRESHOLD = 0.99;
/** A smaller share of unusual rows is not worth a note, however many rows make it significant. */
const MIN_SHARE = 0.03;
const SIGNIFICANCE = 0.001;

/** A network of images also takes their pixels as a table, so both are compared as flat rows. */
function flattenExamples(x: Tensor): Tensor {
  const [rows, ...shape] = x.shape;
  return reshape(x, [rows, shape.reduce((a, b) => a * b, 1)]);
}

/** One row has nothing to be compared with, and gives no reference. */
export function fitNoveltyReference(x: Tensor, seed: number): NoveltyReference | undefined {
  if (x.shape[0] < 2) return undefined;
  return noveltyDetector({ x: flattenExamples(x) }, { seed }).reference;
}

export const assessNovelty = (reference: NoveltyReference, x: Tensor): Novelty =>
  noveltyDetector(reference).assess(flattenExamples(x));

/**
 * The probability that `count` or more of `rows` ordinary rows pass the threshold. The threshold is an order statistic of
 * the held-out rows, so the rate of passing it is Beta(a, b), and the count is beta-binomial. With many held-out rows
 * that is binomial at 1%; with 20 the rate is about 5%, and uncertain.
 */
export function computeExcessProbability(count: number, rows: number, heldOut: number): number {
  const b = Math.floor(THRESHOLD * heldOut) + 1;
  const a = heldOut + 1 - b;
  let logMass = 0;
  for (let i = 0; i < a; i++) logMass += Math.log((b + i) / (b + rows + i));
  let probability = 0;
  for (let k = 0; k <= rows; k++) {
    if (k >= count) probability += Math.exp(logMass);
    logMass += Math.log(((rows - k) * (a + k)) / ((k + 1) * (b + rows - k - 1)));
  }
  return probability;
}

/** The name of the table's column that each feature comes from. */
function nameFeatures(encoder: Encoder, table: Table): string[] {
  const empty = table.select([]);
  return encoder.inputs.flatMap((input) => {
    const { x } = encodeInputs({ ...encoder, inputs: [input] }, empty);
    return new Array<string>(x.shape[1]).fill(input.name);
  });
}

function describeBlame(names: readonly string[]): string {
  const counts = new Map<string, number>();
  for (const name of names) counts.set(name, (counts.get(name) ?? 0) + 1);
  const [[name, count]] = [...counts].sort((a, b) => b[1] - a[1]);
  return ` The column most to blame is ${JSON.stringify(name)}, in ${count} of them.`;
}

/**
 * A note if far more rows are unusual than chance would give.
 *
 * @param source - Where the rows came from, if that is a table.
 */
export function describeUnusualRows(
  { novelty, column }: Novelty,
  reference: NoveltyReference,
  source?: { encoder: Encoder; table: Table },
): string[] {
  const rows = novelty.length;
  const blamed = column.filter((_, i) => novelty[i] > THRESHOLD);
  if (blamed.length < MIN_SHARE * rows) return [];
  if (computeExcessProbability(blamed.length, rows, reference.scores.length) > SIGNIFICANCE)
    return [];
  const names = source && nameFeatures(source.encoder, source.table);
  const blame = names ? describeBlame(blamed.map((feature) => names[feature])) : "";
  return [
    `${blamed.length} of ${rows} rows are unlike the training rows (novelty past ${THRESHOLD}), so their predictions may be wrong.${blame}`,
  ];
}
