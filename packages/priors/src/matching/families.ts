// The weight priors that can be matched, as differentiable functions of unconstrained parameters.
import type { WeightLaw, WeightPrior } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import {
  createFlowDistribution,
  flowWeightPrior,
  createIdentityMaps,
  type PlanarMaps,
} from "../weights/flow";
import { createGaussianDistribution, gaussianWeightPrior } from "../weights/gaussian";
import { createHierarchicalDistribution, hierarchicalWeightPrior } from "../weights/hierarchical";
import type { Layout } from "../weights/layout";

export interface Family<Params = unknown> {
  readonly start: Params;
  createDistribution(params: Params): WeightLaw;
  createPrior(params: Params): WeightPrior;
}

const PLANAR_MAPS = 4;

const toVariance = (unconstrained: Tensor) => T.square(T.softplus(unconstrained));

const gaussian = (layout: Layout): Family<Tensor> => ({
  start: layout.toVector(1),
  createDistribution: (unconstrained) =>
    createGaussianDistribution(layout, toVariance(unconstrained)),
  createPrior: (unconstrained) =>
    gaussianWeightPrior({ variance: layout.fromVector(toVariance(unconstrained)) }),
});

const hierarchical = (layout: Layout): Family<Tensor[]> => ({
  start: [layout.toVector(1), layout.toVector(1)],
  createDistribution: ([shape, rate]) =>
    createHierarchicalDistribution(layout, T.softplus(shape), T.softplus(rate)),
  createPrior(params) {
    const [shape, rate] = params.map((unconstrained) =>
      layout.fromVector(T.softplus(unconstrained)),
    );
    return hierarchicalWeightPrior({ shape, rate });
  },
});

const flow = (layout: Layout, key: Key): Family<{ unconstrained: Tensor; maps: PlanarMaps }> => ({
  start: { unconstrained: layout.toVector(1), maps: createIdentityMaps(layout, PLANAR_MAPS, key) },
  createDistribution: ({ unconstrained, maps }) =>
    createFlowDistribution(layout, toVariance(unconstrained), maps),
  createPrior: ({ unconstrained, maps }) =>
    flowWeightPrior({
      variance: layout.fromVector(toVariance(unconstrained)),
      maps: Object.fromEntries(
        Object.entries(maps).map(([name, layerMaps]) => [
          name,
          layerMaps.map(({ u, w, b }) => ({ u: u.toArray(), w: w.toArray(), b: b.item() })),
        ]),
      ),
    }),
});

export const families: Record<
  "gaussian" | "hierarchical" | "flow",
  (layout: Layout, key: Key) => Family
> = { gaussian, hierarchical, flow };
