// Latent functions that share a kernel, for each draw of its hyperparameters.
import type { KernelParams } from "@fsvi/priors";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { drawsWith, factorAt, marginalsWith } from "./expansion";
import type { Marginals } from "./links";
import type { StandardKernel } from "./standard-kernel";

export interface Block {
  readonly kernel: StandardKernel;
  /** Those that differ between draws, with a first axis of H. */
  readonly params: KernelParams;
  /** H × M, or H × 1. */
  readonly ridge: Tensor;
  /** Whitened values, as H × R × M × functions. */
  readonly mean: Tensor;
  readonly root?: Tensor;
}

/** Up to this many numbers the factors are kept, and past it found again for each chunk of rows. */
const KEPT = 5e7;

export interface Evaluated {
  marginals(x: Tensor): Marginals;
  /** @param picks - The component of each draw. */
  sample(x: Tensor, picks: Int32Array, key: Key): Tensor;
}

export function evaluated({ kernel, params, ridge, mean, root }: Block, points: Tensor): Evaluated {
  const [draws, repeats, size] = mean.shape;
  const partsAt = (index: Tensor) =>
    T.treeMap((all) => T.gather(all, index), { params, ridge, mean });
  const factorOf = T.jit((index: Tensor) =>
    factorAt(kernel.withParams(partsAt(index).params), points, partsAt(index).ridge),
  );
  const kept: Tensor[] = [];
  function at(h: number): [index: Tensor, factor: Tensor] {
    const index = T.scalar(h, "int32");
    return [
      index,
      draws === 1 || draws * size ** 2 <= KEPT ? (kept[h] ??= factorOf(index)) : factorOf(index),
    ];
  }
  const marginals = T.jit((x: Tensor, index: Tensor, factor: Tensor) => {
    const own = partsAt(index);
    return marginalsWith(
      kernel.withParams(own.params),
      { points, mean: own.mean, root },
      factor,
      x,
    );
  });
  const drawn = T.jit((x: Tensor, within: Tensor, key: Key, index: Tensor, factor: Tensor) => {
    const own = partsAt(index);
    return drawsWith(
      kernel.withParams(own.params),
      { points, mean: T.gather(own.mean, within), root },
      factor,
      x,
      key,
    );
  });
  return {
    marginals(x) {
      const [first, ...others] = Array.from({ length: draws }, (_, h) => marginals(x, ...at(h)));
      return T.treeMap((...parts) => T.concat(parts), first, ...others);
    },
    sample(x, picks, key) {
      const which = picks.map((pick) => Math.floor(pick / repeats));
      const within = T.tensor(picks.map((pick) => pick % repeats));
      const own = (h: number) =>
        T.mul(
          drawn(x, within, key, ...at(h)),
          T.tensor([...which].map((other) => [[Number(other === h)]])),
        );
      return [...new Set(which)].map(own).reduce((a, b) => T.add(a, b));
    },
  };
}
