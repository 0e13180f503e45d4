// The form that holds the visitor's choice.
import type { Task } from "@fsvi/model";
import { type Choice, methods, priors } from "./recipe";

export const byId = <T extends Element = HTMLElement>(id: string): T =>
  document.querySelector(`#${id}`) as T;

export const form = byId<HTMLFormElement>("controls");

const field = (name: string) => form.elements.namedItem(name) as RadioNodeList;

function addOptions(name: string, labels: [value: string, label: string][]): void {
  const options = labels.map(([value, text], i) => {
    const label = document.createElement("label");
    label.append(
      Object.assign(document.createElement("input"), {
        type: "radio",
        name,
        value,
        checked: i === 0,
      }),
      text,
    );
    return label;
  });
  byId(`${name}-options`).append(...options);
}

addOptions(
  "method",
  Object.keys(methods).map((name) => [name, name]),
);
addOptions(
  "prior",
  Object.entries(priors).map(([name, { label }]) => [name, label]),
);

export const chosenLabel = (): number => Number(field("label").value);

/** The choice, after turning off what does not go with it. */
export function settleChoice(): Choice {
  const task = field("task").value as Task;
  const inputs = [...form.querySelectorAll<HTMLInputElement>("[name=method]")];
  for (const input of inputs) input.disabled = (methods[input.value].only ?? task) !== task;
  if (inputs.some((input) => input.checked && input.disabled)) inputs[0].checked = true;

  const method = field("method").value;
  const lengthscale = field("lengthscale").value;
  document.body.dataset.task = task;
  byId("about").textContent = methods[method].about;
  byId<HTMLFieldSetElement>("prior-fields").disabled = !methods[method].takesKernel;
  byId("lengthscale-value").textContent = Number(lengthscale).toFixed(1);
  return { task, method, prior: field("prior").value, lengthscale: Number(lengthscale) };
}
