import {
  convolutionShapes,
  convolutionSizes,
  labelByRole,
  listWindowPixels,
  operandRoles,
  type Role,
  type Windows,
} from "../../graph/windows";
import { countElements, range, type Shape } from "../../tensor/shape";
import type { Kernels } from "./kernels";
import type { Library, TfTensor } from "./library";

type Convolve = (
  tf: Library,
  tensors: Record<Role, TfTensor>,
  shape: Shape,
  windows: Windows,
) => TfTensor;

const VALID = { pad: "valid", dataFormat: "NHWC" };

const convolve: Record<Role, Convolve> = {
  output: (tf, { input: x, filter }, _, { stride }) =>
    tf.call("Conv2D", { x, filter }, { ...VALID, strides: stride, dilations: 1 }),
  input: (tf, { output: dy, filter }, inputShape, { stride }) =>
    tf.call("Conv2DBackpropInput", { dy, filter }, { ...VALID, strides: stride, inputShape }),
  filter(tf, { input: x, output: dy }, filterShape, { stride, size }) {
    if (tf.has("Conv2DBackpropFilter")) {
      return tf.call("Conv2DBackpropFilter", { x, dy }, { ...VALID, strides: stride, filterShape });
    }
    // WASM has no such kernel. With images and channels swapped, it is a dilated convolution.
    const swapped = { x: tf.transpose(x, [3, 1, 2, 0]), filter: tf.transpose(dy, [1, 2, 0, 3]) };
    const all = tf.call("Conv2D", swapped, { ...VALID, strides: 1, dilations: stride });
    return tf.transpose(tf.slice(tf.slice(all, 1, 0, size[0]), 2, 0, size[1]), [1, 2, 0, 3]);
  },
};

/** For each pixel, the places in `pixels` that name it, padded to one length with the place past the end. */
function invertPixelTable(pixels: Int32Array, count: number): Int32Array {
  const lists = range(count).map((): number[] => []);
  pixels.forEach((pixel, place) => lists[pixel].push(place));
  const maxLength = lists.reduce((length, list) => Math.max(length, list.length), 0);
  return Int32Array.from(
    lists.flatMap((list) => range(maxLength).map((i) => list[i] ?? pixels.length)),
  );
}

export const imageKernels: Kernels<"convolution" | "maxPool"> = {
  convolution({ inputs, params }) {
    const { result } = params;
    const sizes = convolutionSizes(result, inputs);
    const shapes = convolutionShapes(params, sizes);
    return (operands, tf) => {
      const convolveGroup = (group: number) => {
        const tensors = operandRoles(result).map((role, i) => {
          const [groups, first, ...others] = shapes[role];
          return tf.slice(
            operands[i].onDevice([groups * first, ...others]),
            0,
            group * first,
            first,
          );
        });
        return convolve[result](
          tf,
          labelByRole(result, tensors) as Record<Role, TfTensor>,
          shapes[result].slice(1),
          params,
        );
      };
      return tf.concat(range(sizes.groups).map(convolveGroup), 0);
    };
  },
  maxPool({ inputs: [guide, source], params }) {
    const { size, stride, image, transpose } = params;
    if (!transpose && guide === source) {
      const attributes = { filterSize: size, strides: stride, pad: "valid" };
      return ([x], tf) => tf.call("MaxPool", { x: x.onDevice(guide.shape) }, attributes);
    }
    const [images, , , channels] = guide.shape;
    const pixels = listWindowPixels(params);
    const taps = countElements(size);
    const area = countElements(image);
    const places = invertPixelTable(pixels, area);
    const tapNumbers = Int32Array.from(range(taps));
    const patches = [(images * pixels.length) / taps, taps, channels];
    const perWindow = patches.with(1, 1);

    return ([guides, values], tf) => {
      const gatherPixels = (x: TfTensor, table: Int32Array) =>
        tf.gather(x, tf.constant(table, [table.length]), 1);
      const extractPatches = (x: typeof guides) =>
        tf.reshape(gatherPixels(x.onDevice([images, area, channels]), pixels), patches);
      const winners = tf.reshape(
        tf.call("ArgMax", { x: extractPatches(guides) }, { axis: 1 }),
        perWindow,
      );
      const condition = tf.call("Equal", { a: winners, b: tf.constant(tapNumbers, [1, taps, 1]) });
      const keepWinners = (t: TfTensor) =>
        tf.call("Select", { condition, t, e: tf.zeros(patches) });
      if (!transpose) return tf.sum(keepWinners(extractPatches(values)), [1]);

      const spread = keepWinners(
        tf.call("Tile", { x: values.onDevice(perWindow) }, { reps: [1, taps, 1] }),
      );
      const padded = tf.concat(
        [tf.reshape(spread, [images, pixels.length, channels]), tf.zeros([images, 1, channels])],
        1,
      );
      return tf.sum(
        tf.reshape(gatherPixels(padded, places), [images * area, places.length / area, channels]),
        [1],
      );
    };
  },
};
