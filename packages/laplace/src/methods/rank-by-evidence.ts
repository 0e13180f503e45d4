import { type Data, type FitOptions, type Network, OptionError, type Posterior } from "@fsvi/model";
import { marglik } from "./marglik";
import type { EvidenceDetails } from "../posterior/representation";

/** One network of {@link rankByEvidence}. */
export interface RankedNetwork {
  /** The network, as it was given. */
  readonly network: Network;
  /** The posterior that `marglik` fitted, with its `logEvidence`. */
  readonly posterior: Posterior & EvidenceDetails;
}

function checkArguments(networks: readonly Network[], options: unknown): void {
  if (!Array.isArray(networks) || networks.length === 0) {
    throw new OptionError("rankByEvidence needs a list of one network or more.");
  }
  // marglik would take a missing network to mean its default.
  const missing = networks.findIndex((network) => network === undefined);
  if (missing >= 0) throw new OptionError(`rankByEvidence: networks[${missing}] is undefined.`);
  if (options === undefined || options === null) return;
  if (typeof options !== "object") {
    throw new OptionError(`rankByEvidence: options must be an object, not a ${typeof options}.`);
  }
  if ("network" in options && options.network !== undefined) {
    throw new OptionError(
      'rankByEvidence: unknown option "network". Put it in the list of networks.',
    );
  }
}

/**
 * Trains each network by {@link marglik}, and returns them with the highest evidence first. No rows are
 * held out. All share the method's `options`, since estimates under different structures do not compare.
 */
export async function rankByEvidence(
  networks: readonly Network[],
  data: Data,
  options?: Omit<NonNullable<Parameters<typeof marglik>[0]>, "network">,
  fitOptions?: FitOptions,
): Promise<RankedNetwork[]> {
  checkArguments(networks, options);
  // Creating a method checks its options, so all are created before any is trained.
  const methods = networks.map((network) => marglik({ ...options, network }));
  const ranked: RankedNetwork[] = [];
  for (const [i, method] of methods.entries()) {
    const posterior = await method.fit(data, { safeguards: false, ...fitOptions });
    ranked.push({ network: networks[i], posterior });
  }
  return ranked.sort((a, b) => b.posterior.logEvidence - a.posterior.logEvidence);
}
