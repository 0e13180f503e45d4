/** Markup that is safe as it stands. Anything else put in a template is escaped. */
export class Html {
  constructor(readonly markup: string) {}
}

type Content = Html | string | number | false | undefined | readonly Content[];

function render(content: Content): string {
  if (content instanceof Html) return content.markup;
  if (Array.isArray(content)) return content.map(render).join("");
  return content === false || content === undefined
    ? ""
    : String(content).replace(/[&<>"']/g, (c) => `&#${c.charCodeAt(0)};`);
}

export function html(parts: TemplateStringsArray, ...contents: Content[]): Html {
  return new Html(parts.reduce((markup, part, i) => markup + render(contents[i - 1]) + part));
}

export function renderTable([header, ...rows]: readonly (readonly string[])[]): Html {
  return html`<div class="scroll">
    <table>
      <thead>
        <tr>
          ${header.map((cell) => html`<th scope="col">${cell}</th>`)}
        </tr>
      </thead>
      <tbody>
        ${rows.map(
          ([name, ...cells]) =>
            html`<tr>
              <th scope="row">${name}</th>
              ${cells.map((cell) => html`<td>${cell}</td>`)}
            </tr>`,
        )}
      </tbody>
    </table>
  </div>`;
}

/** A titled picture for each method, side by side. */
export function renderPanels(
  items: readonly (readonly [title: string, picture: Html])[],
  size: "narrow" | "small" | "wide" = "small",
): Html {
  return html`<div class="panels ${size}">
    ${items.map(
      ([title, picture]) =>
        html`<figure>
          <figcaption>${title}</figcaption>
          ${picture}
        </figure>`,
    )}
  </div>`;
}
