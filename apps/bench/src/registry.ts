import { exactGp } from "@fsvi/gp";
import { laplace, lula, marglik, rgpr, sfr } from "@fsvi/laplace";
import { dropout, ensemble, map, type MethodFactory, OptionError } from "@fsvi/model";
import {
  dirichletFvi,
  fbnn,
  fsEb,
  fsvi,
  fSvgd,
  gfsvi,
  mfvi,
  studentTEb,
  svgd,
  vogn,
} from "@fsvi/vi";

const byPackage: Record<string, readonly MethodFactory[]> = {
  "@fsvi/model": [map, ensemble, dropout],
  "@fsvi/vi": [mfvi, fsvi, gfsvi, fbnn, dirichletFvi, fsEb, studentTEb, svgd, fSvgd, vogn],
  "@fsvi/laplace": [laplace, marglik, sfr, rgpr, lula],
  "@fsvi/gp": [exactGp],
};

export const factories: readonly MethodFactory[] = Object.values(byPackage).flat();

export const packageOf = (factory: MethodFactory): string =>
  Object.keys(byPackage).find((name) => byPackage[name].includes(factory)) as string;

export function findMethod(name: string): MethodFactory {
  const factory = factories.find(({ definition }) => definition.name === name);
  if (factory) return factory;
  throw new OptionError(
    `There is no method "${name}". There are: ${factories.map(({ definition }) => definition.name).join(", ")}.`,
  );
}
