// NumPy's legacy generator, which the field's standard splits were drawn with.

const STATE_SIZE = 624;
const MIDDLE_OFFSET = 397;

/** MT19937 (Matsumoto and Nishimura, 1998). Each call gives 32 random bits. */
function mersenneTwister(seed: number): () => number {
  const state = new Uint32Array(STATE_SIZE).fill(seed);
  for (let i = 1; i < STATE_SIZE; i++)
    state[i] = Math.imul(1812433253, state[i - 1] ^ (state[i - 1] >>> 30)) + i;
  let index = 0;
  return () => {
    const nextIndex = (index + 1) % STATE_SIZE;
    const joined = (state[index] & 0x80000000) | (state[nextIndex] & 0x7fffffff);
    const twisted = (joined >>> 1) ^ (joined & 1 ? 0x9908b0df : 0);
    state[index] = state[(index + MIDDLE_OFFSET) % STATE_SIZE] ^ twisted;
    let bits = state[index];
    index = nextIndex;
    // Tempering.
    bits ^= bits >>> 11;
    bits ^= (bits << 7) & 0x9d2c5680;
    bits ^= (bits << 15) & 0xefc60000;
    return (bits ^ (bits >>> 18)) >>> 0;
  };
}

/** A uniform integer from 0 to `max` inclusive, by masking and rejection. */
function drawInteger(drawBits: () => number, max: number): number {
  const mask = -1 >>> Math.clz32(max);
  let value = drawBits() & mask;
  while (value > max) value = drawBits() & mask;
  return value;
}

/** Gives a function whose successive results are those of `numpy.random.permutation` after `numpy.random.seed(seed)`. */
export function createNumpyPermuter(seed: number): (length: number) => number[] {
  const drawBits = mersenneTwister(seed);
  return (length) => {
    const order = Array.from({ length }, (_, i) => i);
    for (let i = length - 1; i > 0; i--) {
      const j = drawInteger(drawBits, i);
      [order[i], order[j]] = [order[j], order[i]];
    }
    return order;
  };
}
