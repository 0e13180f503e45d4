// The bandits of Riquelme et al. (2018).
import { type Bandit, encodeData, fitEncoder, inferLayout } from "@fsvi/bench";
import * as T from "@fsvi/tensor-core";
import { loadNamedTable } from "../../data";

export interface KnownBandit extends Bandit {
  /** The expected reward of each action in a round, from which regret is measured. */
  expectedRewards(round: number): number[];
}

const PASS = 0;

/** Eating pays 5, or for a poisonous one 5 or −35 with equal odds. Passing pays nothing. */
export async function mushroomBandit(rounds: number, seed: number): Promise<KnownBandit> {
  const layout = inferLayout(await loadNamedTable("mushroom"));
  const [orderKey, outcomeKey] = T.splitKey(T.randomKey(seed));
  const order = T.randomPermutation(orderKey, layout.table.rowCount);
  const rows = T.slice(order, 0, rounds).toArray<number[]>();
  const { x, y } = encodeData(fitEncoder(layout), layout.table.select(rows)).data;
  const contexts = x.toArray<number[][]>();
  const outcomes = T.randomUniform(outcomeKey, [rounds]).data();
  const isPoisonous = (round: number) => y[round] === "p";
  return {
    actions: 2,
    context: (round) => contexts[round],
    reward(round, action) {
      if (action === PASS) return 0;
      return isPoisonous(round) && outcomes[round] < 0.5 ? -35 : 5;
    },
    expectedRewards: (round) => [0, isPoisonous(round) ? -15 : 5],
  };
}

const RIM = 0.95;

/**
 * Contexts lie in the unit disc. One action pays 1.2 and four pay 1, but on the rim the quadrant's
 * own pays 50.
 */
export function wheelBandit(rounds: number, seed: number): KnownBandit {
  const [positionKey, noiseKey] = T.splitKey(T.randomKey(seed));
  // Each is a squared radius and a fraction of a turn, which is uniform over the disc.
  const positions = T.randomUniform(positionKey, [rounds, 2]).toArray<number[][]>();
  const noise = T.randomNormal(noiseKey, [rounds]).data();
  const expectedRewards = (round: number) => {
    const [squaredRadius, turn] = positions[round];
    const bestQuadrant = Math.sqrt(squaredRadius) > RIM ? Math.floor(4 * turn) : -1;
    return [1.2, ...[0, 1, 2, 3].map((quadrant) => (quadrant === bestQuadrant ? 50 : 1))];
  };
  return {
    actions: 5,
    expectedRewards,
    context(round) {
      const [squaredRadius, turn] = positions[round];
      const radius = Math.sqrt(squaredRadius);
      const angle = 2 * Math.PI * turn;
      return [radius * Math.cos(angle), radius * Math.sin(angle)];
    },
    reward(round, action) {
      const mean = expectedRewards(round)[action];
      return mean + (mean === 50 ? 0.01 : 0.05) * noise[round];
    },
  };
}
