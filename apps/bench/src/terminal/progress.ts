import type { Progress } from "@fsvi/model";

/** Shows where the fit named by `label` has got to. */
export type ShowProgress = (label: string, progress: Progress) => void;

const WIDTH = 24;
const REDRAW_MS = 80;
const ERASE_LINE = "\r\x1b[2K";

/** Runs `work` under a progress bar. Off a terminal it prints one line for each new label. */
export async function withProgress<T>(
  work: (show: ShowProgress) => Promise<T>,
  stream: NodeJS.WriteStream = process.stderr,
): Promise<T> {
  let currentLabel = "";
  let drawnAt = -Infinity;
  const show: ShowProgress = (label, { phase, step, steps, loss }) => {
    const isNew = label !== currentLabel;
    currentLabel = label;
    if (!stream.isTTY) {
      if (isNew) stream.write(`${label}\n`);
    } else if (isNew || performance.now() - drawnAt > REDRAW_MS) {
      drawnAt = performance.now();
      const bar = "█".repeat(Math.round((WIDTH * step) / steps)).padEnd(WIDTH, "░");
      const lossText = loss === undefined ? "" : `, loss ${loss.toPrecision(3)}`;
      const line = `${bar} ${label}: ${phase} ${step}/${steps}${lossText}`;
      stream.write(ERASE_LINE + line.slice(0, (stream.columns || 80) - 1));
    }
  };
  try {
    return await work(show);
  } finally {
    if (stream.isTTY) stream.write(ERASE_LINE);
  }
}
