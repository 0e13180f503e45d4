// Sets our figures beside the published ones, and judges them.
import type { Estimate } from "@fsvi/bench";

/** Some of an experiment's figures. */
export interface Selection {
  readonly figures: readonly string[];
  /** Defaults to all of them. */
  readonly datasets?: readonly string[];
}

/** What a paper reports, and how to read our figures against it. */
export interface Claims {
  /**
   * By figure, and then by data set. A figure's name gives its unit: a percentage ends in "%", and
   * a log likelihood has "NLL", "log likelihood" or "log density" in it.
   */
  readonly published?: Record<
    string,
    {
      readonly better: "lower" | "higher";
      readonly values: Record<string, readonly [mean: number, se: number]>;
    }
  >;
  /** The figure that a method's paper leads with, among those that two cores can run. */
  readonly headlines?: readonly { method: string; dataset: string; figure: string }[];
  /** The likely cause of each figure that is not reproduced, in a sentence. */
  readonly shortfalls?: readonly (Selection & { cause: string })[];
  /** Figures whose definition or units the paper leaves open, which get no verdict. */
  readonly undefinedFigures?: readonly (Selection & { reason: string })[];
}

/** One measured number. */
export interface Measured {
  readonly dataset: string;
  readonly name: string;
  readonly ours: Estimate;
}

/** One measured number, beside the published one if there is one. */
export interface Figure extends Measured {
  readonly published?: Estimate;
  readonly reproduced?: boolean;
  /** The method whose headline this is. */
  readonly headline?: string;
  /** Why it falls short, or has no verdict. */
  readonly note?: string;
}

/** The most that our own standard error counts for, so that noise cannot buy a pass. */
function findErrorCap(name: string, published: number): number {
  if (name.endsWith("%")) return 1;
  if (/NLL|log likelihood|log density/.test(name)) return 0.05;
  return 0.05 * Math.abs(published);
}

/** Better than the published figure, or within two standard errors of the difference. */
export function isReproduced(
  { name, ours }: Pick<Measured, "name" | "ours">,
  published: Estimate,
  better: "lower" | "higher",
): boolean {
  const shortfall = (ours.mean - published.mean) * (better === "lower" ? 1 : -1);
  const ourError = Math.min(ours.se ?? 0, findErrorCap(name, published.mean));
  return shortfall <= 2 * Math.hypot(ourError, published.se ?? 0);
}

export function findPublished(claims: Claims, { name, dataset }: Measured): Estimate | undefined {
  const values = claims.published?.[name]?.values[dataset];
  if (!values) return undefined;
  const [mean, se] = values;
  return { mean, se: se || null };
}

export function judgeFigure(claims: Claims, { dataset, name, ours }: Measured): Figure {
  const measured = { dataset, name, ours };
  const isSelected = ({ figures, datasets }: Selection) =>
    figures.includes(name) && (datasets?.includes(dataset) ?? true);
  const headline = claims.headlines?.find(
    (candidate) => candidate.figure === name && candidate.dataset === dataset,
  )?.method;
  const published = findPublished(claims, measured);
  const better = claims.published?.[name]?.better;
  const reason = claims.undefinedFigures?.find(isSelected)?.reason;
  if (!published || !better || reason) return { ...measured, published, headline, note: reason };
  const reproduced = isReproduced(measured, published, better);
  const note = reproduced ? undefined : claims.shortfalls?.find(isSelected)?.cause;
  return { ...measured, published, reproduced, headline, note };
}
