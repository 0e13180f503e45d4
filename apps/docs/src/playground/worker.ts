// Fits off the page's thread. Each request stops the fit before it.
import type { Data, Method, Posterior } from "@fsvi/model";
import { evaluate, printProgram } from "./expression";
import { type Choice, type Expression, methods, recipe } from "./recipe";
import { type Drawing, lineInputs, planeInputs, type Point } from "./scene";

export interface Request {
  readonly id: number;
  readonly choice: Choice;
  readonly points: readonly Point[];
}

/** Any part of an answer to the request with this `id`. */
export interface Reply {
  readonly id: number;
  readonly code?: string;
  /** From 0 to 1. */
  readonly progress?: number;
  readonly drawing?: Drawing;
  readonly seconds?: number;
  readonly error?: string;
}

const SAMPLES = { count: 8, seed: 1 };

/** Shares of the whole training. The short fits give something to draw while the long one runs. */
const PREVIEW_SHARES = [0.05, 0.25];

function toTrainingData({ choice: { task }, points }: Request): Record<string, Expression> {
  if (task === "regression")
    return { x: points.map((point) => point.x), y: points.map((point) => point.y) };
  return {
    x: points.map((point) => [point.x, point.y]),
    y: points.map((point) => point.label),
    classes: [0, 1],
    task,
  };
}

function evaluateOnGrid(posterior: Posterior): Drawing {
  if (posterior.task === "classification") {
    const secondClass = (rows: number[][]) => rows.map((row) => row[1]);
    return {
      centre: secondClass(posterior.predict(planeInputs).probabilities),
      band: [],
      samples: posterior.sampleFunctions(planeInputs, SAMPLES).map(secondClass),
    };
  }
  const predictive = posterior.predict(lineInputs);
  const { lower, upper } = predictive.interval(0.9);
  return {
    centre: predictive.mean,
    band: [lower, upper],
    samples: posterior.sampleFunctions(lineInputs, SAMPLES),
  } as Drawing;
}

async function handleRequest(
  request: Request,
  signal: AbortSignal,
  reply: (part: Omit<Reply, "id">) => void,
): Promise<void> {
  const { choice, points } = request;
  const data = toTrainingData(request);
  const start = performance.now();
  reply({ code: printProgram(recipe(choice), data) });
  if (points.length === 0) return;

  const shares = [...(methods[choice.method].steps ? PREVIEW_SHARES : []), 1];
  const total = shares.reduce((a, b) => a + b);
  let done = 0;
  for (const share of shares) {
    const method = evaluate(recipe(choice, share)) as Method;
    const posterior = await method.fit(data as unknown as Data, {
      signal,
      safeguards: false,
      onProgress: ({ step, steps }) => reply({ progress: (done + (share * step) / steps) / total }),
    });
    done += share;
    reply({ drawing: evaluateOnGrid(posterior) });
  }
  reply({ seconds: (performance.now() - start) / 1000 });
}

let running = new AbortController();

addEventListener("message", ({ data: request }: MessageEvent<Request>) => {
  running.abort();
  running = new AbortController();
  const { signal } = running;
  const reply = (part: Omit<Reply, "id">) => {
    if (!signal.aborted) postMessage({ id: request.id, ...part });
  };
  handleRequest(request, signal, reply).catch((error: Error) => reply({ error: error.message }));
});
