import { statSync } from "node:fs";
import { encodeData, fitEncoder, type LayoutOptions } from "@fsvi/bench";
import { checkWritable } from "@fsvi/bench/node";
import { OptionError } from "@fsvi/model";
import { describeLayout, openLayout } from "../data";
import { writeModel } from "../model-file";
import { findMethod } from "../registry";
import { configure, parseSetting } from "../settings";
import { note, printTable } from "../terminal/output";
import { withProgress } from "../terminal/progress";

interface Options extends LayoutOptions {
  out: string;
  method: string;
  seed: number;
  set?: string[];
}

function isSameFile(a: string, b: string): boolean {
  const [first, second] = [a, b].map((path) => statSync(path, { throwIfNoEntry: false }));
  return first !== undefined && first.dev === second?.dev && first.ino === second.ino;
}

export async function run(data: string, options: Options): Promise<void> {
  const method = configure(findMethod(options.method), (options.set ?? []).map(parseSetting));
  const layout = await openLayout(data, options);
  await checkWritable(options.out);
  if (isSameFile(data, options.out))
    throw new OptionError(`--out would overwrite the data in ${data}.`);
  note(...layout.notes);

  const encoder = fitEncoder(layout);
  const start = performance.now();
  const posterior = await withProgress((show) =>
    method.fit(encodeData(encoder, layout.table).data, {
      seed: options.seed,
      onProgress: (at) => show(method.name, at),
    }),
  );
  const seconds = (performance.now() - start) / 1000;
  await writeModel(options.out, { posterior, encoder });

  const { steps, validation, jitter, warnings } = posterior.diagnostics;
  note(...warnings);
  printTable([
    ["method", method.name],
    ["data", describeLayout(layout)],
    ["training", `${steps} steps in ${seconds.toFixed(1)} s`],
    ...(validation
      ? [["kept", `step ${validation.bestStep}, the best on ${validation.rows} held-out rows`]]
      : []),
    ...(jitter ? [["jitter", jitter.toPrecision(2)]] : []),
    ["saved", options.out],
  ]);
}
