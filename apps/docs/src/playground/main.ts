import { byId, chosenLabel, form, syncChoice } from "./controls";
import { Plot } from "./plot";
import { examples, makePoint, type Point } from "./scene";
import type { Reply, Request } from "./worker";

/** Past this a fit in a browser is no longer quick. */
const MAX_POINTS = 100;

const svg = byId<SVGSVGElement>("plot");
const plot = new Plot(svg);
const worker = new Worker("worker.js");
const pointsByTask = { ...examples };
let choice = syncChoice();
let latestRequestId = 0;

function showStatus(state: "idle" | "training" | "done" | "failed", text: string): void {
  document.body.dataset.state = state;
  byId("status").textContent = text;
}

function setPoints(points: readonly Point[]): void {
  pointsByTask[choice.task] = points;
  plot.showPoints(points, choice.task === "classification");
  latestRequestId++;
  worker.postMessage({ id: latestRequestId, choice, points } satisfies Request);
  if (points.length > 0) return showStatus("training", "Training…");
  plot.clear();
  showStatus("idle", "Add a point to begin.");
}

worker.addEventListener("message", ({ data: reply }: MessageEvent<Reply>) => {
  if (reply.id !== latestRequestId) return;
  if (reply.code) byId("code").textContent = reply.code;
  if (reply.progress !== undefined) byId<HTMLProgressElement>("progress").value = reply.progress;
  if (reply.drawing) plot.show(reply.drawing);
  if (reply.seconds !== undefined)
    showStatus("done", `Fitted here in ${reply.seconds.toFixed(1)} s.`);
  if (reply.error) {
    plot.clear();
    showStatus("failed", reply.error);
  }
});
worker.addEventListener("error", () =>
  showStatus("failed", "The worker did not start. Serve this page over HTTP."),
);

svg.addEventListener("click", (event) => {
  const points = pointsByTask[choice.task];
  const { index } = (event.target as SVGElement).dataset;
  if (index !== undefined) setPoints(points.toSpliced(Number(index), 1));
  else if (points.length < MAX_POINTS)
    setPoints([...points, makePoint(...plot.locate(event), chosenLabel())]);
  else byId("status").textContent = `The playground takes ${MAX_POINTS} points. Remove one first.`;
});

form.addEventListener("input", ({ target }) => {
  const { name } = target as HTMLInputElement;
  if (name === "label") return;
  if (name === "task") plot.clear();
  choice = syncChoice();
  setPoints(pointsByTask[choice.task]);
});

byId("reset").addEventListener("click", () => setPoints(examples[choice.task]));
byId("clear").addEventListener("click", () => setPoints([]));
byId("copy").addEventListener("click", () =>
  navigator.clipboard.writeText(byId("code").textContent),
);

setPoints(pointsByTask[choice.task]);
