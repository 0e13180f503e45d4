// The form that holds the visitor's choice.
import type { Task } from "@fsvi/model";
import { type Choice, methods, priors } from "./recipe";

export const byId = <T extends Element = HTMLElement>(id: string): T =>
  document.querySelector(`#${id}`) as T;

export const form = byId<HTMLFormElement>("controls");

const getField = (name: string) => form.elements.namedItem(name) as RadioNodeList;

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

export const chosenLabel = (): number => Number(getField("label").value);

/** Reads the choice from the form, after disabling the controls that do not apply to it. */
export function syncChoice(): Choice {
  const task = getField("task").value as Task;
  const inputs = [...form.querySelectorAll<HTMLInputElement>("[name=method]")];
  for (const input of inputs) {
    const { only } = methods[input.value];
    input.disabled = only !== undefined && only !== task;
  }
  if (inputs.some((input) => input.checked && input.disabled)) inputs[0].checked = true;

  const method = getField("method").value;
  const lengthscale = getField("lengthscale").value;
  document.body.dataset.task = task;
  byId("about").textContent = methods[method].about;
  byId<HTMLFieldSetElement>("prior-fields").disabled = !methods[method].takesKernel;
  byId("lengthscale-value").textContent = Number(lengthscale).toFixed(1);
  return { task, method, prior: getField("prior").value, lengthscale: Number(lengthscale) };
}
