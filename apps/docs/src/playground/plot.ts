// Draws into the page's SVG, whose view box is the plane at 100 units to 1.
import { contours } from "d3-contour";
import { type Drawing, GRID, lineInputs, PLOT_LIMIT, type Point } from "./scene";

const SCALE = 100;
const ANIMATION_MS = 250;

/** Steps of probability, from one class's colour through the background to the other's. */
const LEVELS = [0, 0.05, 0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 0.95];

function createSvgElement(name: string, attributes: Record<string, string | number>): SVGElement {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, String(value));
  return node;
}

const toPixels = (x: number, y: number) => `${(SCALE * x).toFixed(1)},${(-SCALE * y).toFixed(1)}`;
const toVertices = (values: number[]) => values.map((y, i) => toPixels(lineInputs[i], y));
const createPath = (name: string, vertices: string[]) =>
  createSvgElement("path", { class: name, d: `M${vertices.join("L")}` });

function drawRegression({ centre, band: [lower, upper], samples }: Drawing): SVGElement[] {
  return [
    createPath("band", [...toVertices(upper), ...toVertices(lower).reverse()]),
    ...samples.map((sample) => createPath("sample", toVertices(sample))),
    createPath("centre", toVertices(centre)),
  ];
}

/**
 * The contour of the region where values exceed a level. It is 1% too large, so that its outer edge
 * is clipped away.
 */
function drawContour(name: string, values: number[], level: number): SVGElement {
  const { coordinates } = contours().size([GRID.columns, GRID.rows]).contour(values, level);
  const toVertex = ([column, row]: number[]) =>
    toPixels(
      1.01 * PLOT_LIMIT.x * ((2 * column) / GRID.columns - 1),
      1.01 * PLOT_LIMIT.y * (1 - (2 * row) / GRID.rows),
    );
  return createSvgElement("path", {
    class: name,
    d: coordinates
      .flat()
      .map((ring) => `M${ring.map(toVertex).join("L")}Z`)
      .join(""),
  });
}

function drawClassification({ centre, samples }: Drawing): SVGElement[] {
  const shades = LEVELS.map((level, i) => {
    const shade = drawContour("shade", centre, level);
    // From −1 for the first class to 1 for the second.
    const lean = (2 * i) / (LEVELS.length - 1) - 1;
    shade.style.fill = `color-mix(in oklab, var(--class-${Number(lean > 0)}) ${55 * Math.abs(lean)}%, var(--paper))`;
    return shade;
  });
  return [
    ...shades,
    ...samples.map((sample) => drawContour("boundary", sample, 0.5)),
    drawContour("centre", centre, 0.5),
  ];
}

function interpolate(from: Drawing, to: Drawing, t: number): Drawing {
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
      createSvgElement("circle", {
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

  /** Animates from what is shown to the new drawing. */
  show(drawing: Drawing): void {
    cancelAnimationFrame(this.frame);
    const prefersReducedMotion = matchMedia("(prefers-reduced-motion: reduce)").matches;
    const from = prefersReducedMotion ? undefined : this.shown;
    const start = performance.now();
    const step = () => {
      const t = from ? Math.min((performance.now() - start) / ANIMATION_MS, 1) : 1;
      const eased = t * (2 - t);
      this.shown = interpolate(from ?? drawing, drawing, eased);
      const draw = drawing.band.length > 0 ? drawRegression : drawClassification;
      this.layer("posterior").replaceChildren(...draw(this.shown));
      if (t < 1) this.frame = requestAnimationFrame(step);
    };
    step();
  }
}
