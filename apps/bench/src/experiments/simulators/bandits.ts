// The bandits of Riquelme et al. (2018).
import { type Bandit, encodeData, fitEncoder, inferLayout } from "@fsvi/bench";
import * as T from "@fsvi/tensor-core";
import { loadNamed } from "../../data";

export interface KnownBandit extends Bandit {
  /** Of each action in a round, which regret is measured by. */
  expectedRewards(round: number): number[];
}

/** Eating pays 5, or for a poisonous one 5 or −35 with equal odds. Passing pays nothing. */
export async function mushroomBandit(rounds: number, seed: number): Promise<KnownBandit> {
  const layout = inferLayout(await loadNamed("mushroom"));
  const [orderKey, luckKey] = T.splitKey(T.randomKey(seed));
  const drawn = T.slice(T.randomPermutation(orderKey, layout.table.rowCount), 0, rounds).toArray<
    number[]
  >();
  const { x, y } = encodeData(fitEncoder(layout), layout.table.select(drawn)).data;
  const contexts = x.toArray<number[][]>();
  const luck = T.randomUniform(luckKey, [rounds]).data();
  return {
    actions: 2,
    context: (round) => contexts[round],
    reward: (round, action) => (action === 0 ? 0 : y[round] === "p" && luck[round] < 0.5 ? -35 : 5),
    expectedRewards: (round) => [0, y[round] === "p" ? -15 : 5],
  };
}

const RIM = 0.95;

/** Contexts lie in the unit disc. One action pays 1.2 and four pay 1, but on the rim the quadrant's own pays 50. */
export function wheelBandit(rounds: number, seed: number): KnownBandit {
  const [placeKey, noiseKey] = T.splitKey(T.randomKey(seed));
  const places = T.randomUniform(placeKey, [rounds, 2]).toArray<number[][]>();
  const noise = T.randomNormal(noiseKey, [rounds]).data();
  const expectedRewards = (round: number) => {
    const [area, turn] = places[round];
    const lucky = Math.sqrt(area) > RIM ? Math.floor(4 * turn) : -1;
    return [1.2, ...[0, 1, 2, 3].map((quadrant) => (quadrant === lucky ? 50 : 1))];
  };
  return {
    actions: 5,
    expectedRewards,
    context(round) {
      const [area, turn] = places[round];
      return [Math.cos, Math.sin].map((part) => Math.sqrt(area) * part(2 * Math.PI * turn));
    },
    reward(round, action) {
      const mean = expectedRewards(round)[action];
      return mean + (mean === 50 ? 0.01 : 0.05) * noise[round];
    },
  };
}
