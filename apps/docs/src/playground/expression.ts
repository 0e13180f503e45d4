// A call to the library as data. It is both run and printed, so the code shown is the code that ran.
import { exactGp } from "@fsvi/gp";
import { laplace, rgpr } from "@fsvi/laplace";
import { adam, dropout, ensemble, gaussian, map, mlp } from "@fsvi/model";
import { boxContext, gpPrior, linear, matern12, matern52, periodic, rbf, sum } from "@fsvi/priors";
import { dirichletFvi, fsEb, fSvgd, fsvi, gfsvi, mfvi, studentTEb, svgd, vogn } from "@fsvi/vi";
import type { Call, Expression } from "./recipe";

const packages = {
  "@fsvi/gp": { exactGp },
  "@fsvi/laplace": { laplace, rgpr },
  "@fsvi/model": { adam, dropout, ensemble, gaussian, map, mlp },
  "@fsvi/priors": { boxContext, gpPrior, linear, matern12, matern52, periodic, rbf, sum },
  "@fsvi/vi": { dirichletFvi, fsEb, fsvi, fSvgd, gfsvi, mfvi, studentTEb, svgd, vogn },
};

const functions: Record<string, (...args: unknown[]) => unknown> = Object.assign(
  {},
  ...Object.values(packages),
);

const isCall = (value: object): value is Call => "call" in value;

export function evaluate(value: Expression): unknown {
  if (typeof value !== "object" || Array.isArray(value)) return value;
  if (isCall(value)) return functions[value.call](...value.args.map(evaluate));
  return Object.fromEntries(Object.entries(value).map(([key, entry]) => [key, evaluate(entry)]));
}

function print(value: Expression): string {
  if (typeof value !== "object" || Array.isArray(value))
    return JSON.stringify(value).replaceAll(",", ", ");
  if (isCall(value)) return `${value.call}(${value.args.map(print).join(", ")})`;
  return `{ ${printFields(value).join(", ")} }`;
}

const printFields = (options: object) =>
  Object.entries(options).map(([key, value]) => `${key}: ${print(value)}`);

/** A whole program that fits the method to the data, and predicts. */
export function printProgram(method: Call, data: Record<string, Expression>): string {
  const printBlock = (options: object) => {
    const lines = printFields(options).map((field) => `  ${field},\n`);
    return `{\n${lines.join("")}}`;
  };
  const definition = `const method = ${method.call}(${printBlock(method.args[0] as object)});`;
  const imports = Object.entries(packages).flatMap(([name, exports]) => {
    const used = Object.keys(exports).filter(
      (exported) => definition.includes(` ${exported}(`) || definition.includes(`(${exported}(`),
    );
    return used.length > 0 ? `import { ${used.join(", ")} } from "${name}";` : [];
  });
  const prediction = data.task ? "[[0, 0]]).probabilities" : "[0]).interval(0.9)";
  return [
    imports.join("\n"),
    definition,
    `const posterior = await method.fit(${printBlock(data)}, { safeguards: false });\nconsole.log(posterior.predict(${prediction});`,
  ].join("\n\n");
}
