// Each layer's weights and biases, as one vector, are Gaussian draws sent through planar maps.
import { planarFlow } from "@fsvi/flows";
import {
  type LayerWeights,
  OptionError,
  type WeightLaw,
  type WeightPrior,
  type Weights,
} from "@fsvi/model";
import { describeComponent, parseOptions } from "@fsvi/model/authoring";
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { z } from "zod";
import { Layout, perTensorOption } from "./layout";

/** By the name of the network's layer, as a planar flow has them. */
export type PlanarMaps = Readonly<Record<string, readonly Record<"u" | "w" | "b", Tensor>[]>>;

const listLayerSizes = ({ architecture }: Layout) =>
  architecture.layers.map(
    (layer) =>
      [
        layer.name,
        layer.weightShape.reduce((a, b) => a * b) + (layer.outputShape.at(-1) as number),
      ] as const,
  );

export const createIdentityMaps = (layout: Layout, layers: number, key: Key): PlanarMaps =>
  Object.fromEntries(
    listLayerSizes(layout).map(([name, size], i) => [
      name,
      planarFlow({ layers }).build(size).init(T.foldIn(key, i)),
    ]),
  ) as PlanarMaps;

export function createFlowDistribution(
  layout: Layout,
  variances: Tensor,
  maps: PlanarMaps,
): WeightLaw {
  const applyMaps = (direction: "forward" | "inverse", all: Weights) => {
    const parts = listLayerSizes(layout).map(([name, size]) => {
      const like: LayerWeights = { weight: all[name].weight, bias: all[name].bias };
      const bijection = planarFlow({ layers: maps[name].length }).build(size);
      const { value, logDet } = bijection[direction](
        maps[name],
        T.expandDims(T.ravelTree(like), 0),
      );
      return { entry: [name, T.unravelTree(like, T.squeeze(value, 0))] as const, logDet };
    });
    return {
      value: Object.fromEntries(parts.map(({ entry }) => entry)),
      logDet: T.treeSum(parts.map(({ logDet }) => logDet)),
    };
  };
  const toWeights = (coordinates: Weights) =>
    layout.scaled.toWeights(applyMaps("forward", coordinates).value);
  const invertMaps = (weights: Weights) => applyMaps("inverse", layout.scaled.fromWeights(weights));
  return {
    sample: (key) => toWeights(layout.drawNormal(variances, key)),
    logDensity(weights) {
      const { value, logDet } = invertMaps(weights);
      return T.add(T.add(layout.logNormal(value, variances), logDet), layout.logDet);
    },
    // A sampler that moves before the maps needs neither their inverse nor their determinant.
    coordinates: {
      toWeights,
      fromWeights: (weights) => invertMaps(weights).value,
      logDensity: (coordinates) => layout.logNormal(coordinates, variances),
    },
  };
}

const vector = z.array(z.number());
const schema = z.strictObject({
  variance: perTensorOption,
  maps: z.record(
    z.string(),
    z.array(z.strictObject({ u: vector, w: vector, b: z.number() })).min(1),
  ),
});

export function flowWeightPrior(options: unknown): WeightPrior {
  const parsed = parseOptions("flow weight prior", schema, options);
  return {
    ...describeComponent("weight prior", "flow", parsed),
    bind(architecture) {
      const layout = new Layout(architecture, "inputs");
      layout.requireLayers(parsed.maps);
      const maps = listLayerSizes(layout).map(([name, size]) => {
        const misfit = parsed.maps[name]
          .flatMap(({ u, w }) => [u, w])
          .find(({ length }) => length !== size);
        if (misfit)
          throw new OptionError(
            `The weight prior is for ${misfit.length} numbers in the layer ${name}, but this network has ${size}.`,
          );
        return [
          name,
          parsed.maps[name].map(({ u, w, b }) => ({
            u: T.tensor(u),
            w: T.tensor(w),
            b: T.scalar(b),
          })),
        ];
      });
      return createFlowDistribution(
        layout,
        layout.toVector(parsed.variance),
        Object.fromEntries(maps),
      );
    },
  };
}
