import type { Environment } from "@fsvi/bench";
import { foldIn, randomKey, randomNormal } from "@fsvi/tensor-core";

/** In kilograms, metres, newtons and seconds. */
export const CART_POLE = {
  cart: 1,
  pole: 0.1,
  halfLength: 0.5,
  gravity: 9.81,
  force: 10,
  interval: 0.1,
};

const SUBSTEPS = 4;

/**
 * For a state of position, velocity, angle from upright and angular velocity. The pole is uniform,
 * with no friction (Florian, 2007).
 */
function timeDerivatives(
  [, velocity, angle, angularVelocity]: readonly number[],
  force: number,
): number[] {
  const { cart, pole, halfLength, gravity } = CART_POLE;
  const sin = Math.sin(angle);
  const cos = Math.cos(angle);
  const mass = cart + pole;
  const push = (force + pole * halfLength * angularVelocity ** 2 * sin) / mass;
  const angularAcceleration =
    (gravity * sin - cos * push) / (halfLength * (4 / 3 - (pole * cos ** 2) / mass));
  return [
    velocity,
    push - (pole * halfLength * angularAcceleration * cos) / mass,
    angularVelocity,
    angularAcceleration,
  ];
}

function rungeKuttaStep(state: readonly number[], force: number, h: number): number[] {
  const slopeAhead = (slope: readonly number[], length: number) =>
    timeDerivatives(
      state.map((value, i) => value + length * slope[i]),
      force,
    );
  const k1 = timeDerivatives(state, force);
  const k2 = slopeAhead(k1, h / 2);
  const k3 = slopeAhead(k2, h / 2);
  const k4 = slopeAhead(k3, h);
  return state.map((value, i) => value + (h * (k1[i] + 2 * k2[i] + 2 * k3[i] + k4[i])) / 6);
}

/** The agent sees the angle as its cosine and sine. */
const observeState = ([position, velocity, angle, angularVelocity]: readonly number[]) => [
  position,
  velocity,
  Math.cos(angle),
  Math.sin(angle),
  angularVelocity,
];

/**
 * Swinging a pole up from hanging and holding it there. A state is the position, the velocity, the
 * cosine and sine of the angle, and its velocity. A step pays up to 1, for a pole that is upright and
 * still on a cart near the middle.
 *
 * @param threshold - A step that would pay less than this pays nothing.
 */
export function cartPole(steps: number, seed: number, threshold = 0): Environment {
  return {
    actions: 1,
    steps,
    reset(episode) {
      const jitter = randomNormal(foldIn(randomKey(seed), episode), [4]).data();
      return observeState([0, 0, Math.PI, 0].map((value, i) => value + 0.05 * jitter[i]));
    },
    step([position, velocity, cos, sin, angularVelocity], [action]) {
      let state = [position, velocity, Math.atan2(sin, cos), angularVelocity];
      for (let i = 0; i < SUBSTEPS; i++)
        state = rungeKuttaStep(state, CART_POLE.force * action, CART_POLE.interval / SUBSTEPS);
      return observeState(state);
    },
    reward([position, , cos, sin, angularVelocity]) {
      // 1 at a distance of 0, falling to ½.
      const softPenalty = (distance: number) => (1 + Math.exp(-(distance ** 2))) / 2;
      const reward =
        ((1 + Math.cos(Math.atan2(sin, cos))) / 2) *
        softPenalty(position / 2) *
        softPenalty(angularVelocity / 4);
      return reward < threshold ? 0 : reward;
    },
  };
}
