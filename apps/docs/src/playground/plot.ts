// Draws into the page's SVG, whose view box is the plane at 100 units to 1.
import { contours } from "d3-contour";
import { type Drawing, GRID, lineInputs, type Point, REACH } from "./scene";

const SCALE = 100;
const GLIDE_MS = 250;

/** Steps of probability, from one class's colour through the background to the other's. */
const LEVELS = [0, 0.05, 0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 0.95];

function element(name: string, attributes: Record<string, string | number>): SVGElement {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, String(value));
  return node;
}

const pixels = (x: number, y: number) => `${(SCALE * x).toFixed(1)},${(-SCALE * y).toFixed(1)}`;
const along = (values: number[]) => values.map((y, i) => pixels(lineInputs[i], y));
const path = (name: string, vertices: string[]) =>
  element("path", { class: name, d: `M${vertices.join("L")}` });

function curves({ centre, band: [lower, upper], samples }: Drawing): SVGElement[] {
  return [
    path("band", [...along(upper), ...along(lower).reverse()]),
    ...samples.map((sample) => path("sample", along(sample))),
    path("centre", along(centre)),
  ];
}

/** The outline of where values exceed a level. It is a little too large, so that the plot's edge hides its own. */
function region(name: string, values: number[], level: number): SVGElement {
  const { coordinates } = contours().size([GRID.columns, GRID.rows]).contour(values, level);
  const vertex = ([column, row]: number[]) =>
    pixels(
      1.01 * REACH.x * ((2 * column) / GRID.columns - 1),
      1.01 * REACH.y * (1 - (2 * row) / GRID.rows),
    );
  return element("path", {
    class: name,
    d: coordinates
      .flat()
      .map((ring) => `M${ring.map(vertex).join("L")}Z`)
      .join(""),
  });
}

function regions({ centre, samples }: Drawing): SVGElement[] {
  const shades = LEVELS.map((level, i) => {
    const shade = region("shade", centre, level);
    const lean = (2 * i) / (LEVELS.length - 1) - 1;
    shade.style.fill = `color-mix(in oklab, var(--class-${Number(lean > 0)}) ${55 * Math.abs(lean)}%, var(--paper))`;
    return shade;
  });
  return [
    ...shades,
    ...samples.map((sample) => region("boundary", sample, 0.5)),
    region("centre", centre, 0.5),
  ];
}

function between(from: Drawing, to: Drawing, t: number): Drawing {
  const mix = (a: number[], b: number[]) => b.map((value, i) => value + (1 - t) * (a[i] - value));
  return {
    centre: mix(from.centre, to.centre),
    band: to.band.map((edge, i) => mix(from.band[i], edge)),
    samples: to.samples.map((sample, i) => mix(from.samples[i], sample)),
  };
}

export class Plot {
  private shown?: Drawing;
  private frame = 0;

  constructor(private readonly svg: SVGSVGElement) {}

  private layer(name: string): Element {
    return this.svg.querySelector(`.${name}`) as Element;
  }

  /** Where in the plane the pointer is. */
  locate({ clientX, clientY }: MouseEvent): [x: number, y: number] {
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(
      this.svg.getScreenCTM()?.inverse(),
    );
    return [x / SCALE, -y / SCALE];
  }

  showPoints(points: readonly Point[], labelled: boolean): void {
    const marks = points.map(({ x, y, label }, index) =>
      element("circle", {
        class: labelled ? `class-${label}` : "",
        cx: SCALE * x,
        cy: -SCALE * y,
        r: 8,
        "data-index": index,
      }),
    );
    this.layer("points").replaceChildren(...marks);
  }

  clear(): void {
    cancelAnimationFrame(this.frame);
    this.shown = undefined;
    this.layer("posterior").replaceChildren();
  }

  /** Glides from what is shown to the new drawing. */
  show(drawing: Drawing): void {
    cancelAnimationFrame(this.frame);
    const still = matchMedia("(prefers-reduced-motion: reduce)").matches;
    const from = still ? undefined : this.shown;
    const start = performance.now();
    const step = () => {
      const t = from ? Math.min((performance.now() - start) / GLIDE_MS, 1) : 1;
      this.shown = between(from ?? drawing, drawing, t * (2 - t));
      this.layer("posterior").replaceChildren(
        ...(drawing.band.length > 0 ? curves : regions)(this.shown),
      );
      if (t < 1) this.frame = requestAnimationFrame(step);
    };
    step();
  }
}
