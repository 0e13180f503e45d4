// The features of the quick ridge models that prepare a method's targets.
import * as T from "@fsvi/tensor-core";
import type { Key, Tensor } from "@fsvi/tensor-core";
import { fitScaling, standardize } from "./scaling";

const MAX_LINEAR_FEATURES = 100;
const RECTIFIED_FEATURES = 150;

/** In deviations. One outlier should not decide a quick model. */
const CLIP = 5;

/** The precisions of the weights, in units of the noise's, that a quick model chooses among. */
export const RIDGES = [0.03, 0.3, 3, 30, 300];

/**
 * A map to the inputs themselves, or to a projection if they are many, beside one layer of random
 * rectified units (Rahimi and Recht, 2008). The features of `sample`, n × columns, have mean 0.
 */
export function createFeatureMap(sample: Tensor, key: Key): (x: Tensor) => Tensor {
  const scaling = fitScaling(sample);
  const columns = sample.shape[1];
  const [weightKey, biasKey] = T.splitKey(key);
  const weights = T.div(
    T.randomNormal(weightKey, [columns, RECTIFIED_FEATURES]),
    Math.sqrt(columns),
  );
  const biases = T.randomNormal(biasKey, [RECTIFIED_FEATURES]);

  function computeFeatures(inputs: Tensor): Tensor {
    const x = T.minimum(T.maximum(standardize(inputs, scaling), -CLIP), CLIP);
    const projections = T.matmul(x, weights);
    const linear =
      columns <= MAX_LINEAR_FEATURES ? x : T.slice(projections, 0, MAX_LINEAR_FEATURES, 1);
    return T.concat([linear, T.mul(T.relu(T.add(projections, biases)), 0.3)], 1);
  }
  const center = T.mean(computeFeatures(sample), 0);
  return (x) => T.sub(computeFeatures(x), center);
}
