import { auto } from "@fsvi/auto";
import * as continual from "@fsvi/continual";
import { dvip, exactGp, flowVip, gpCg, nngp, rfDgp, svgp, swsgp, vip } from "@fsvi/gp";
import { laplace, lula, marglik, refinedLaplace, rgpr, sampledLaplace, sfr } from "@fsvi/laplace";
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
  fSvgd,
  fsvi,
  gfsvi,
  mfvi,
  studentTEb,
  svgd,
  vogn,
} from "@fsvi/vi";

const byPackage: Record<string, readonly MethodFactory[]> = {
  "@fsvi/auto": [auto],
  "@fsvi/model": [map, ensemble, dropout],
  "@fsvi/vi": [mfvi, fsvi, gfsvi, fbnn, dirichletFvi, fsEb, studentTEb, svgd, fSvgd, vogn],
  "@fsvi/laplace": [laplace, marglik, sfr, rgpr, lula, refinedLaplace, sampledLaplace],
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

export const findPackageName = (factory: unknown): string =>
  Object.keys(byPackage).find((name) => byPackage[name].includes(factory as MethodFactory)) ??
  "@fsvi/continual";

export const learners: readonly continual.LearnerFactory[] = [
  continual.sFsvi,
  continual.sfr,
  continual.fromp,
  continual.kPrior,
  continual.vcl,
  continual.vogn,
  continual.laplace,
  continual.ewc,
  continual.replay,
  continual.finetune,
  continual.joint,
];

function findByName<Factory extends { definition: { name: string } }>(
  all: readonly Factory[],
  kind: string,
  name: string,
): Factory {
  const factory = all.find(({ definition }) => definition.name === name);
  if (factory) return factory;
  const names = all.map(({ definition }) => definition.name);
  throw new OptionError(`There is no ${kind} "${name}". There are: ${names.join(", ")}.`);
}

export const findMethod = (name: string): MethodFactory => findByName(factories, "method", name);

export const findLearner = (name: string): continual.LearnerFactory =>
  findByName(learners, "learner", name);
