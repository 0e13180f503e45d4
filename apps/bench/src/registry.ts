import { dvip, exactGp, flowVip, gpCg, nngp, rfDgp, svgp, swsgp, vip } from "@fsvi/gp";
import { laplace, lula, marglik, refinedLaplace, rgpr, sfr } from "@fsvi/laplace";
import {
  fsgld,
  fvimc,
  gpMcmc,
  hmc,
  isgd,
  matchedSghmc,
  multikernelGp,
  nuts,
  pseudoMarginal,
  sghmc,
  sgld,
  sparseGpMcmc,
  ulisse,
} from "@fsvi/mcmc";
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
  "@fsvi/laplace": [laplace, marglik, sfr, rgpr, lula, refinedLaplace],
  "@fsvi/gp": [exactGp, gpCg, svgp, swsgp, nngp, vip, dvip, flowVip, rfDgp],
  "@fsvi/mcmc": [
    hmc,
    nuts,
    sgld,
    sghmc,
    matchedSghmc,
    isgd,
    fsgld,
    fvimc,
    gpMcmc,
    pseudoMarginal,
    ulisse,
    sparseGpMcmc,
    multikernelGp,
  ],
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
