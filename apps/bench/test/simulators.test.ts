import { expectClose } from "#testing";
import { expect, test } from "vitest";
import { wheelBandit } from "../src/experiments/simulators/bandits";
import { CART_POLE, cartPole } from "../src/experiments/simulators/cart-pole";

const { cart, pole, halfLength, gravity, force, interval } = CART_POLE;
const { step, reward } = cartPole(1, 0);

const momentum = ([, v, cos, , spin]) => (cart + pole) * v + pole * halfLength * spin * cos;
const energy = ([, v, cos, , spin]) =>
  ((cart + pole) * v * v) / 2 +
  pole * halfLength * (v * spin * cos + (2 / 3) * halfLength * spin ** 2 + gravity * cos);

test("the cart-pole gains the impulse and the work of its force, and nothing else", () => {
  const start = [0, 0.3, Math.cos(2), Math.sin(2), 1];
  const end = Array.from({ length: 10 }).reduce((state) => step(state, [0.2]), start);
  expectClose(
    [momentum(end) - momentum(start), energy(end) - energy(start)],
    [0.2 * force * 10 * interval, 0.2 * force * end[0]],
    1e-5,
  );
  expect([reward([0, 0, 1, 0, 0]), reward([0, 0, -1, 0, 0])]).toEqual([1, 0]);
});

test("a sparse cart-pole pays nothing under its threshold", () => {
  const level = [0, 0, 0, 1, 0];
  const paid = [0.4, 0.6].map((threshold) => cartPole(1, 0, threshold).reward(level));
  expectClose(paid, [0.5, 0]);
});

test("the wheel pays 50 on its rim alone, to the action of the quadrant", () => {
  const wheel = wheelBandit(300, 0);
  for (let round = 0; round < 300; round++) {
    const [a, b] = wheel.context(round);
    const quadrant = b >= 0 ? (a >= 0 ? 1 : 2) : a < 0 ? 3 : 4;
    expect(wheel.expectedRewards(round).indexOf(50)).toBe(Math.hypot(a, b) > 0.95 ? quadrant : -1);
  }
});
