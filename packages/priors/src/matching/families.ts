// The weight priors that can be matched, as differentiable functions of free numbers.
import type { WeightLaw, WeightPrior } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { flowLaw, flowWeightPrior, identityMaps, type PlanarMaps } from "../weights/flow";
import { gaussianLaw, gaussianWeightPrior } from "../weights/gaussian";
import { hierarchicalLaw, hierarchicalWeightPrior } from "../weights/hierarchical";
import type { Layout } from "../weights/layout";

export interface Family<Params = unknown> {
  readonly start: Params;
  law(params: Params): WeightLaw;
  prior(params: Params): WeightPrior;
}

const PLANAR_MAPS = 4;

const varianceOf = (free: Tensor) => T.square(T.softplus(free));

const gaussian = (layout: Layout): Family<Tensor> => ({
  start: layout.read(1),
  law: (free) => gaussianLaw(layout, varianceOf(free)),
  prior: (free) => gaussianWeightPrior({ variance: layout.write(varianceOf(free)) }),
});

const hierarchical = (layout: Layout): Family<Tensor[]> => ({
  start: [layout.read(1), layout.read(1)],
  law: ([shape, rate]) => hierarchicalLaw(layout, T.softplus(shape), T.softplus(rate)),
  prior(params) {
    const [shape, rate] = params.map((free) => layout.write(T.softplus(free)));
    return hierarchicalWeightPrior({ shape, rate });
  },
});

const flow = (layout: Layout, key: Key): Family<{ free: Tensor; maps: PlanarMaps }> => ({
  start: { free: layout.read(1), maps: identityMaps(layout, PLANAR_MAPS, key) },
  law: ({ free, maps }) => flowLaw(layout, varianceOf(free), maps),
  prior: ({ free, maps }) =>
    flowWeightPrior({
      variance: layout.write(varianceOf(free)),
      maps: Object.fromEntries(
        Object.entries(maps).map(([name, own]) => [
          name,
          own.map(({ u, w, b }) => ({ u: u.toArray(), w: w.toArray(), b: b.item() })),
        ]),
      ),
    }),
});

export const families: Record<
  "gaussian" | "hierarchical" | "flow",
  (layout: Layout, key: Key) => Family
> = { gaussian, hierarchical, flow };
