// NumPy's legacy generator, which the field's standard splits were drawn with.

/** MT19937 (Matsumoto and Nishimura, 1998). */
function mersenneTwister(seed: number): () => number {
  const state = new Uint32Array(624).fill(seed);
  for (let i = 1; i < 624; i++)
    state[i] = Math.imul(1812433253, state[i - 1] ^ (state[i - 1] >>> 30)) + i;
  let i = 0;
  return () => {
    const joined = (state[i] & 0x80000000) | (state[(i + 1) % 624] & 0x7fffffff);
    let y = (state[i] = state[(i + 397) % 624] ^ (joined >>> 1) ^ (joined & 1 ? 0x9908b0df : 0));
    i = (i + 1) % 624;
    y ^= y >>> 11;
    y ^= (y << 7) & 0x9d2c5680;
    y ^= (y << 15) & 0xefc60000;
    return (y ^ (y >>> 18)) >>> 0;
  };
}

/** Successive results of `numpy.random.permutation` after `numpy.random.seed(seed)`. */
export function numpyPermutations(seed: number): (length: number) => number[] {
  const next = mersenneTwister(seed);
  return (length) => {
    const order = Array.from({ length }, (_, i) => i);
    for (let i = length - 1; i > 0; i--) {
      let j: number;
      do j = next() & (-1 >>> Math.clz32(i));
      while (j > i);
      [order[i], order[j]] = [order[j], order[i]];
    }
    return order;
  };
}
