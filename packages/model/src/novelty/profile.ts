// Fits a profile of ordinary rows, and measures how far a row is from it.
import type { ColumnRange } from "../data/one-hot";
import { findLevel, fitCategoryProfile } from "./categories";
import { computeNormalScore, computeSmallness, fitNumberProfile, rescaleNumber } from "./numbers";
import {
  FEATURES_PER_COLUMN,
  findColumn,
  type NumberProfile,
  type Profile,
  type Relation,
} from "./reference";
import { type Candidate, computeRelationSurprise, fitRelations } from "./relations";
import { roundForStorage } from "./surprise";

/** A level with a smaller share of the rows is not predicted from other columns: its few rows would all look unusual. */
const MIN_TARGET_SHARE = 0.05;
/** A cell this surprising by itself takes the blame for the relations that it breaks. */
const SUSPECT_SURPRISE = 3;

function listNumberFeatures(profile: NumberProfile, values: Float64Array): Candidate[] {
  const { column: group, knots } = profile;
  if (knots.length === 1) return [];
  const feature = FEATURES_PER_COLUMN * group;
  const rescaled = values.map((value) => rescaleNumber(profile, value));
  const linear = { feature, group, isTarget: true, values: rescaled };
  if (knots.length === 2) return [linear];
  const scores = values.map((value) => computeNormalScore(profile, value, values.length));
  return [
    linear,
    { feature: feature + 1, group, isTarget: true, values: scores },
    { feature: feature + 2, group, isTarget: false, values: scores.map((score) => score * score) },
  ];
}

function listIndicators(columns: readonly Float64Array[], range: ColumnRange): Candidate[] {
  return columns.slice(range.start, range.end).map((values, level) => ({
    feature: FEATURES_PER_COLUMN * (range.start + level),
    group: range.start,
    isTarget: values.reduce((a, b) => a + b, 0) >= MIN_TARGET_SHARE * values.length,
    values,
  }));
}

/** @param ranges - Which of the columns are the indicators of categories. */
export function fitProfile(
  columns: readonly Float64Array[],
  ranges: readonly ColumnRange[],
): Profile {
  const isIndicator = new Uint8Array(columns.length);
  for (const { start, end } of ranges) isIndicator.fill(1, start, end);
  const numbers = columns.flatMap((values, column) =>
    isIndicator[column] ? [] : [fitNumberProfile(values, column)],
  );
  const candidates = [
    ...numbers.flatMap((profile) => listNumberFeatures(profile, columns[profile.column])),
    ...ranges.flatMap((range) => listIndicators(columns, range)),
  ];
  return {
    rows: columns[0].length,
    numbers,
    categories: ranges.map((range) => fitCategoryProfile(columns, range)),
    relations: fitRelations(candidates),
  };
}

/** How unusual a row is, and the column that does most to make it so. */
export interface RowScore {
  readonly score: number;
  readonly column: number;
}

/**
 * The score is (Σ zᵢ⁶)^⅙ over the surprises of the cells and of the relations. The high power lets one bad cell stand
 * out among thousands, while many that are a little off still add up. Costs O(columns) a row.
 */
export function createRowScorer(profile: Profile, width: number): (row: Float64Array) => RowScore {
  const features = new Float64Array(FEATURES_PER_COLUMN * width);
  const surprises = new Float64Array(width);

  function measureCells(row: Float64Array): void {
    surprises.fill(0);
    for (const number of profile.numbers) {
      const { column } = number;
      const score = computeNormalScore(number, row[column], profile.rows);
      features[FEATURES_PER_COLUMN * column] = rescaleNumber(number, row[column]);
      features[FEATURES_PER_COLUMN * column + 1] = score;
      features[FEATURES_PER_COLUMN * column + 2] = score * score;
      surprises[column] = Math.max(Math.abs(score), computeSmallness(number, row[column]));
    }
    for (const category of profile.categories) {
      const { column, levels, unseen } = category;
      const level = findLevel(category, row);
      for (let other = 0; other < levels.length; other++)
        features[FEATURES_PER_COLUMN * (column + other)] = Number(other === level);
      if (level < 0) surprises[column] = unseen;
      else surprises[column + level] = levels[level];
    }
  }

  /** A category's surprise is kept at one of its indicators, so all of them look there. */
  const categoryOf = new Array<Profile["categories"][number] | undefined>(width).fill(undefined);
  for (const category of profile.categories)
    categoryOf.fill(category, category.column, category.column + category.levels.length);

  function blameRelation({ target, predictors }: Relation, row: Float64Array): number {
    let blamed = findColumn(target);
    let highest = SUSPECT_SURPRISE;
    for (const feature of [target, ...predictors]) {
      const category = categoryOf[findColumn(feature)];
      const column = category
        ? category.column + Math.max(findLevel(category, row), 0)
        : findColumn(feature);
      if (surprises[column] <= highest) continue;
      blamed = column;
      highest = surprises[column];
    }
    return blamed;
  }

  return (row) => {
    measureCells(row);
    let total = 0;
    let worstColumn = 0;
    for (let column = 0; column < width; column++) {
      const square = surprises[column] * surprises[column];
      total += square * square * square;
      if (surprises[column] > surprises[worstColumn]) worstColumn = column;
    }
    let highest = surprises[worstColumn];
    let worstRelation: Relation | undefined;
    for (const relation of profile.relations) {
      const surprise = computeRelationSurprise(relation, features);
      const square = surprise * surprise;
      total += square * square * square;
      if (surprise <= highest) continue;
      highest = surprise;
      worstRelation = relation;
    }
    return {
      score: roundForStorage(Math.cbrt(Math.sqrt(total))),
      column: worstRelation ? blameRelation(worstRelation, row) : worstColumn,
    };
  };
}
