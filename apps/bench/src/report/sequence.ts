import type { SequenceRun, TaskSequence } from "@fsvi/bench";
import type { ClassPosterior, Label } from "@fsvi/model";
import * as Plot from "@observablehq/plot";
import { METRIC_NAMES } from "../leaderboard";
import { type LearnerSummary, tabulateLearners, tabulateTaskScores } from "../sequences";
import { type Html, html, renderPanels, renderTable } from "./html";
import type { Panel } from "./panels";
import {
  BLUE,
  CLASS_COLORS,
  extent,
  GREY,
  makePlaneGrid,
  renderSvg,
  SMALL,
  subsample,
} from "./plot";

function plotTaskScores(
  { method, matrix, example }: LearnerSummary,
  domain: readonly number[],
): Html {
  const scores = matrix.flatMap((row, i) =>
    row.map((score, task) => ({ learned: i + 1, task, score })),
  );
  const axes = { x: "learned", y: "score" };
  return renderSvg(`The scores of ${method} as it learns`, {
    ...SMALL,
    x: {
      label: "Tasks learned",
      interval: 1,
      ticks: Math.min(matrix.length, 10),
      tickFormat: "d",
      type: "linear",
    },
    y: { label: METRIC_NAMES[example.metric], domain, nice: true, ticks: 5, grid: true },
    marks: [
      Plot.line(scores, { ...axes, z: "task", stroke: GREY, strokeWidth: 1, marker: "dot" }),
      Plot.line(scores, Plot.groupX({ y: "mean" }, { ...axes, stroke: BLUE, strokeWidth: 2.5 })),
    ],
  });
}

/** A panel for each task learned. There are none unless the sequence is classification with two inputs. */
export function plotDecisionBoundaries(
  { tasks, heads }: TaskSequence,
  { stages, metric }: SequenceRun,
  width = 40,
): Panel[] {
  if (metric !== "accuracy" || `${stages[0].posterior().inputShape}` !== "2") return [];
  const points = tasks.flatMap(({ test }, task) => {
    const { x, y } = test();
    const rows = x.toArray<number[][]>().map(([a, b], i) => ({ a, b, task, label: y[i] as Label }));
    return [...new Set<Label>(y)].flatMap((label) =>
      subsample(
        rows.filter((row) => row.label === label),
        30,
      ),
    );
  });
  const classes = [...new Set(points.map(({ label }) => label))];
  const classColor = (label: Label) => CLASS_COLORS[classes.indexOf(label) % CLASS_COLORS.length];
  const plane = makePlaneGrid(
    points.map(({ a, b }) => [a, b]),
    0.1,
    width,
  );
  return stages.map((stage, i) => {
    const head = heads === "each" ? tasks[i].name : undefined;
    const predictive = (stage.posterior(head) as ClassPosterior).predict(plane.centers);
    return {
      title: `${stage.name} after task ${tasks[i].name}`,
      x: { label: null, ticks: 4 },
      y: { label: null, ticks: 4 },
      color: { type: "identity" },
      opacity: { domain: [0, 1] },
      marks: [
        plane.shade({
          fill: predictive.label.map(classColor),
          fillOpacity: predictive.entropy.map(
            (entropy) => Math.round(35 * (1 - entropy / Math.log(predictive.classes.length))) / 100,
          ),
        }),
        Plot.dot(
          points.filter(({ task }) => task <= i),
          { x: "a", y: "b", r: 1.4, fill: ({ label }) => classColor(label) },
        ),
      ],
    };
  });
}

export function renderSequence(
  name: string,
  sequence: TaskSequence,
  summaries: readonly LearnerSummary[],
  { runs, notes }: { runs: number; notes: readonly string[] },
): Html {
  const domain = extent(summaries.flatMap(({ matrix }) => matrix.flat()));
  const planes = summaries
    .map(({ example }) => plotDecisionBoundaries(sequence, example))
    .filter((row) => row.length > 0);
  return html`<section>
    <h2>${name}</h2>
    <p>
      ${sequence.tasks.length} tasks,
      ${sequence.heads === "one" ? "which share one head" : "each with its own head"}. Each figure
      is a mean ± standard error over ${runs} run${runs > 1 && "s"}, on rows that the learner did
      not see.
    </p>
    ${notes.map((text) => html`<p>${text}</p>`)}
    <h3>Leaderboard</h3>
    ${renderTable(tabulateLearners(summaries))}
    <p class="small-print">
      The first figure is the mean over the tasks at the end. Backward transfer is how a task's
      score changed after it was learned. Forward transfer is how it differed, when just learned,
      from learning it alone.
    </p>
    <h3>As the tasks come</h3>
    <p>A grey line follows one task. The blue one is the mean over those so far.</p>
    ${renderPanels(summaries.map((summary) => [summary.method, plotTaskScores(summary, domain)]))}
    ${
      planes.length > 0 &&
      html`<h3>Decision boundaries</h3>
        <p>The most probable class in the first run, paler where the learner is uncertain.</p>`
    }
    ${planes.map((row) =>
      renderPanels(
        row.map(({ title, ...plot }) => [title, renderSvg(title, { ...SMALL, ...plot })]),
        "narrow",
      ),
    )}
    <h3>Every task after every task</h3>
    ${summaries.map((summary) => renderTable(tabulateTaskScores(summary, sequence)))}
  </section>`;
}
