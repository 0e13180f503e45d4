// What to tell someone who loads a model without the method that reads it.
import { toIdentifier } from "../components/provided";
import { ModelFileError } from "../errors";

/** Our methods that store a representation of their own. A file holds the name alone. */
const METHODS_BY_PACKAGE = {
  "@fsvi/auto": "auto",
  "@fsvi/gp": "gp gp-cg svgp swsgp nngp vip dvip flow-vip rf-dgp",
  "@fsvi/laplace": "laplace marglik sfr rgpr lula sampled-laplace",
  "@fsvi/mcmc": "fvimc gp-mcmc pseudo-marginal ulisse sparse-gp-mcmc multikernel-gp",
};

export function explainMissingMethod(method: string, representation: string): ModelFileError {
  // The posteriors of some continual learners are Laplace approximations too.
  const reader = representation === "laplace" && !findPackage(method) ? "laplace" : method;
  const source = findPackage(reader);
  const factory = reader === "gp" ? "exactGp" : toIdentifier(reader);
  const remedy = source ? `Import ${factory} from ${source}, and pass it` : "Pass that method";
  return new ModelFileError(
    `This "${method}" model is stored as "${representation}", which its method reads. ` +
      `${remedy}: load(bytes, { methods: [${factory}] }).`,
  );
}

function findPackage(method: string): string | undefined {
  return Object.entries(METHODS_BY_PACKAGE).find(([, names]) =>
    names.split(" ").includes(method),
  )?.[0];
}
