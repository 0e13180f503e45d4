import { scan } from "./scan";

/**
 * Applies `f` along the first axis of `xs`, a tree of tensors, and stacks its results. Unlike `vmap`
 * it holds one item's work in memory at a time.
 */
export function mapSequentially<X, Y>(f: (x: X) => Y, xs: X): Y {
  const [, results] = scan((_: null, x: X) => [null, f(x)], null, xs);
  return results;
}
