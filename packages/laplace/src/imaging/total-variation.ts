import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";

/** Differences between neighbours along the height or the width, with those two axes flattened into one. */
function differenceAlong(image: Tensor, axis: 0 | 1): Tensor {
  const extent = image.shape[axis];
  const differences = T.sub(T.slice(image, 1, extent, axis), T.slice(image, 0, extent - 1, axis));
  const [height, width, ...rest] = differences.shape;
  return T.reshape(differences, [height * width, ...rest]);
}

/** The differences between each pixel and the next one down and across, along the first axis. Further axes are kept. */
export function pixelDifferences(image: Tensor): Tensor {
  return T.concat([differenceAlong(image, 0), differenceAlong(image, 1)]);
}

/** The anisotropic total variation. */
export const totalVariation = (image: Tensor): Tensor => T.sum(T.abs(pixelDifferences(image)));
