import {
  type Data,
  DataError,
  type FitOptions,
  type Inputs,
  type Label,
  type Method,
  type Posterior,
} from "@fsvi/model";
import { count, parseOptions, toInputs } from "@fsvi/model/internal";
import { concat, gather } from "@fsvi/tensor-core";
import { z } from "zod";
import { fitFields, inRound } from "./loop-options";
import { suggest } from "./suggest";

/** Rows that can be labelled, at a cost. */
export interface Pool {
  /** Their inputs. */
  readonly x: Inputs;
  /** The targets of the rows at these positions. */
  label(rows: readonly number[]): readonly Label[] | Promise<readonly Label[]>;
}

/** Options of {@link activeLearning}. */
export interface ActiveLearningOptions extends FitOptions {
  /** How many times to ask. Defaults to 10. */
  rounds?: number;
  /** How many rows to ask for each time. Defaults to 1. */
  rowsPerRound?: number;
}

/** Where active learning has got to. */
export interface ActiveRound {
  /** Fitted to all the labels so far. */
  readonly posterior: Posterior;
  /** The positions in the pool that have been labelled, in order. */
  readonly labelled: readonly number[];
}

const schema = z.strictObject({
  rounds: count.default(10),
  rowsPerRound: count.default(1),
  ...fitFields,
});

/**
 * Fits, asks for the labels of the rows that {@link suggest} ranks first, and fits again. It yields after each fit, the
 * first included, and ends early if the pool runs out.
 *
 * @param start - The rows that are labelled already, with one output or with classes. List any `classes` that they lack.
 */
export async function* activeLearning(
  method: Method,
  start: Data & { y: readonly Label[] },
  pool: Pool,
  options?: ActiveLearningOptions,
): AsyncGenerator<ActiveRound> {
  const parsed = parseOptions("activeLearning", schema, options);
  const known = toInputs(start.x, "x");
  const candidates = toInputs(pool.x, "the pool's x", known.shape.slice(1));
  let labelled = [] as number[];
  let y = [...start.y];
  let open = Array.from({ length: candidates.shape[0] }, (_, row) => row);
  for (let round = 0; ; round++) {
    const x = concat([known, gather(candidates, labelled)]);
    const posterior = await method.fit({ ...start, x, y } as Data, inRound(parsed, round));
    yield { posterior, labelled };
    if (round === parsed.rounds || open.length === 0) return;

    const ranked = suggest(posterior, gather(candidates, open), { count: parsed.rowsPerRound });
    const chosen = new Set(ranked.map(({ row }) => open[row]));
    const labels = await pool.label([...chosen]);
    if (labels?.length !== chosen.size)
      throw new DataError(
        `The pool was asked for ${chosen.size} labels, and gave ${labels?.length}.`,
      );
    [labelled, y, open] = [
      [...labelled, ...chosen],
      [...y, ...labels],
      open.filter((row) => !chosen.has(row)),
    ];
  }
}
