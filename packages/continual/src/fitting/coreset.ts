// Bayes' rule over the weights, task by task, with a coreset that is held back until prediction (Nguyen et al., 2018).
import type { MeanField } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import type { MemoryOptions } from "../core/options";
import { anchorOf, type Learned, type Lesson, priorOf, withNoise } from "../core/rule";
import { byHead, labelsOf } from "../memory/blocks";
import { complementOf, remember } from "../memory/selection";
import { fieldOf, type Taught } from "./task";

export const restartOption = z
  .boolean()
  .default(false)
  .describe(
    "Starts each task from new random weights, so that only the prior carries the past. That needs hundreds of epochs.",
  );

/** @param start - Where the lesson's weights are to start. */
export type Fit = (
  lesson: Lesson,
  prior: MeanField,
  start: MeanField,
) => Promise<Taught<MeanField>>;

/** Each row counts once: in the running posterior, or in the coreset. That takes at most half of a task. */
export async function learnWithCoreset(
  lesson: Lesson,
  options: MemoryOptions & { priorPrecision: number; initialVariance: number; restart: boolean },
  fit: Fit,
): Promise<Learned> {
  const { heads, head, rows, key } = lesson;
  const old = fieldOf(lesson);
  const size = rows.x.shape[0];
  const { memory, dropped, chosen } = await remember(lesson, options, old.mean, {
    limit: Math.floor(size / 2),
    extras: (_, y) => ({ y }),
  });
  const fresh = heads.architectures[head].init(T.foldIn(key, -2));
  const restarted = {
    mean: heads.with(old.mean, head, fresh),
    logVariance: heads.with(
      old.logVariance,
      head,
      T.treeMap(
        ({ shape, dtype }) => T.full(shape, Math.log(options.initialVariance), dtype),
        fresh,
      ),
    ),
  };
  const rest = complementOf(chosen, size);
  const { params, noise, diagnostics } = await fit(
    { ...lesson, rows: chosen.length > 0 ? T.treeMap((all) => T.gather(all, rest), rows) : rows },
    {
      mean: anchorOf(lesson),
      logVariance: priorOf(lesson, old.logVariance, -Math.log(options.priorPrecision)),
    },
    options.restart ? restarted : old,
  );

  const later = {
    ...withNoise(lesson, noise),
    pastRows: lesson.pastRows.with(head, lesson.pastRows[head] + size),
  };
  const further = async (q: MeanField, own: number, x: Tensor, y: Tensor) =>
    (await fit({ ...later, head: own, rows: { x, y }, key: T.foldIn(key, -3 - own) }, q, q)).params;
  let running = params;
  for (const group of byHead(dropped))
    running = await further(running, group.head, group.x, labelsOf(group));
  if (options.memoryPerTask === 0) return { belief: running, noise, diagnostics };

  const groups = byHead(memory);
  const finished = [] as MeanField[];
  for (const own of heads.architectures.keys()) {
    const group = groups.find((candidate) => candidate.head === own);
    finished.push(
      heads.fieldOf(group ? await further(running, own, group.x, labelsOf(group)) : running, own),
    );
  }
  return { belief: { ...running, finished }, memory, noise, diagnostics };
}
