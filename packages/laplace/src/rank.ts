import { type Data, type FitOptions, type Network, OptionError, type Posterior } from "@fsvi/model";
import { marglik } from "./marglik";
import type { EvidenceDetails } from "./posterior/representation";

/** One network of {@link rankByEvidence}. */
export interface RankedNetwork {
  /** As it was given. */
  readonly network: Network;
  /** What `marglik` made of it, with its `logEvidence`. */
  readonly posterior: Posterior & EvidenceDetails;
}

/**
 * Trains each network by {@link marglik}, and gives them with the highest evidence first. No rows are
 * held out. All share the method's `options`, since estimates under different structures do not compare.
 */
export async function rankByEvidence(
  networks: readonly Network[],
  data: Data,
  options?: Omit<NonNullable<Parameters<typeof marglik>[0]>, "network">,
  fitOptions?: FitOptions,
): Promise<RankedNetwork[]> {
  if (!Array.isArray(networks) || networks.length === 0)
    throw new OptionError("rankByEvidence needs a list of one network or more.");
  const methods = networks.map((network: Network) => marglik({ ...options, network }));
  const ranked: RankedNetwork[] = [];
  for (const [i, method] of methods.entries())
    ranked.push({ network: networks[i], posterior: await method.fit(data, fitOptions) });
  return ranked.sort((a, b) => b.posterior.logEvidence - a.posterior.logEvidence);
}
