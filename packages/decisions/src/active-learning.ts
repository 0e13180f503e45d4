import {
  type Data,
  DataError,
  type FitOptions,
  type Inputs,
  type Label,
  type Method,
  type Posterior,
} from "@fsvi/model";
import { parseOptions, readInputs } from "@fsvi/model/authoring";
import { concat, gather } from "@fsvi/tensor-core";
import { z } from "zod";
import { deriveFitOptions, fitOptionFields } from "./loop-options";
import { suggest } from "./suggest";

/** A pool of unlabelled rows, which can be labelled at a cost. */
export interface Pool {
  /** Their inputs. */
  readonly x: Inputs;
  /** The targets of the rows at these positions. */
  label(rows: readonly number[]): readonly Label[] | Promise<readonly Label[]>;
}

/** Options of {@link activeLearning}. */
export interface ActiveLearningOptions extends FitOptions {
  /** How many times to ask for labels. Defaults to 10. */
  rounds?: number;
  /** How many rows to ask for each time. Defaults to 1. */
  rowsPerRound?: number;
}

/** The state of active learning after a fit. */
export interface ActiveRound {
  /** The posterior, fitted to all the labels so far. */
  readonly posterior: Posterior;
  /** The positions in the pool that have been labelled, in order. */
  readonly labelled: readonly number[];
}

const schema = z.strictObject({
  rounds: z.int().positive().default(10),
  rowsPerRound: z.int().positive().default(1),
  ...fitOptionFields,
});

/**
 * Pool-based active learning. It fits, asks for the labels of the rows that {@link suggest} ranks first, and fits again.
 * It yields after each fit, the first included, and ends early if the pool runs out. It costs `rounds` + 1 fits.
 *
 * @param start - The rows that are labelled already, for regression with one output or for classification. List any `classes` that they lack.
 */
export async function* activeLearning(
  method: Method,
  start: Data & { y: readonly Label[] },
  pool: Pool,
  options?: ActiveLearningOptions,
): AsyncGenerator<ActiveRound> {
  const settings = parseOptions("activeLearning", schema, options);
  const startInputs = readInputs(start.x, "x");
  const poolInputs = readInputs(pool.x, "the pool's x", startInputs.shape.slice(1));
  let labelled: number[] = [];
  let unlabelled = Array.from({ length: poolInputs.shape[0] }, (_, row) => row);
  let y = [...start.y];
  for (let round = 0; ; round++) {
    const x = concat([startInputs, gather(poolInputs, labelled)]);
    const posterior = await method.fit(
      { ...start, x, y } as Data,
      deriveFitOptions(settings, round),
    );
    yield { posterior, labelled };
    if (round === settings.rounds || unlabelled.length === 0) return;

    const candidates = gather(poolInputs, unlabelled);
    const suggestions = suggest(posterior, candidates, { count: settings.rowsPerRound });
    const chosen = new Set(suggestions.map(({ row }) => unlabelled[row]));
    const labels = await pool.label([...chosen]);
    if (labels?.length !== chosen.size)
      throw new DataError(
        `The pool was asked for ${chosen.size} labels, and gave ${labels?.length}.`,
      );
    labelled = [...labelled, ...chosen];
    unlabelled = unlabelled.filter((row) => !chosen.has(row));
    y = [...y, ...labels];
  }
}
