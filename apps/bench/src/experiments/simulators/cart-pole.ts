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

/** The rates of position, velocity, angle from upright, and its velocity, for a uniform pole without friction (Florian, 2007). */
function rates([, velocity, angle, spin]: readonly number[], force: number): number[] {
  const { cart, pole, halfLength, gravity } = CART_POLE;
  const sin = Math.sin(angle);
  const cos = Math.cos(angle);
  const mass = cart + pole;
  const push = (force + pole * halfLength * spin ** 2 * sin) / mass;
  const turning = (gravity * sin - cos * push) / (halfLength * (4 / 3 - (pole * cos ** 2) / mass));
  return [velocity, push - (pole * halfLength * turning * cos) / mass, spin, turning];
}

function rungeKutta(state: readonly number[], force: number, h: number): number[] {
  const along = (slope: readonly number[], length: number) =>
    rates(
      state.map((value, i) => value + length * slope[i]),
      force,
    );
  const a = rates(state, force);
  const b = along(a, h / 2);
  const c = along(b, h / 2);
  const d = along(c, h);
  return state.map((value, i) => value + (h * (a[i] + 2 * b[i] + 2 * c[i] + d[i])) / 6);
}

const observed = ([position, velocity, angle, spin]: readonly number[]) => [
  position,
  velocity,
  Math.cos(angle),
  Math.sin(angle),
  spin,
];

/**
 * Swinging a pole up from hanging and holding it there. A state is the position, the velocity, the cosine and sine of
 * the angle, and its velocity. A step pays up to 1, for a pole that is upright and still on a cart near the middle.
 */
export function cartPole(steps: number, seed: number): Environment {
  return {
    actions: 1,
    steps,
    reset(episode) {
      const jitter = randomNormal(foldIn(randomKey(seed), episode), [4]).data();
      return observed([0, 0, Math.PI, 0].map((value, i) => value + 0.05 * jitter[i]));
    },
    step([position, velocity, cos, sin, spin], [action]) {
      let state = [position, velocity, Math.atan2(sin, cos), spin];
      for (let i = 0; i < SUBSTEPS; i++)
        state = rungeKutta(state, CART_POLE.force * action, CART_POLE.interval / SUBSTEPS);
      return observed(state);
    },
    reward([position, , cos, sin, spin]) {
      const half = (closeness: number) => (1 + Math.exp(-(closeness ** 2))) / 2;
      return ((1 + Math.cos(Math.atan2(sin, cos))) / 2) * half(position / 2) * half(spin / 4);
    },
  };
}
