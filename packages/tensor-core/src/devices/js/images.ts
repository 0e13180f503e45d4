import type { Node } from "../../graph/graph";
import { convolutionSizes, labelByRole, listWindowPixels, type Role } from "../../graph/windows";
import type { TensorData } from "../../tensor/dtype";
import type { Kernel, Kernels } from "./arrays";

/** Adds the terms of one input value, whose filter row and output pixel start at the given places. */
type Accumulate = (
  tensors: Record<Role, TensorData>,
  value: number,
  row: number,
  pixel: number,
  filters: number,
) => void;

const accumulate: Record<Role, Accumulate> = {
  input({ input, filter, output }, value, row, pixel, filters) {
    let total = 0;
    for (let f = 0; f < filters; f++) total += filter[row + f] * output[pixel + f];
    input[value] += total;
  },
  filter({ input, filter, output }, value, row, pixel, filters) {
    const x = input[value];
    for (let f = 0; f < filters; f++) filter[row + f] += x * output[pixel + f];
  },
  output({ input, filter, output }, value, row, pixel, filters) {
    const x = input[value];
    for (let f = 0; f < filters; f++) output[pixel + f] += x * filter[row + f];
  },
};

function convolution({ params, inputs }: Node<"convolution">): Kernel {
  const { groups, images, channels, filters } = convolutionSizes(params.result, inputs);
  const pixels = listWindowPixels(params);
  const taps = params.size[0] * params.size[1];
  const add = accumulate[params.result];
  return (operands, [result]) => {
    const { input, filter, output } = labelByRole(
      params.result,
      operands.map((x) => new Float64Array(x)),
    );
    const totals = new Float64Array(result.length);
    const tensors = { input: input ?? totals, filter: filter ?? totals, output: output ?? totals };
    for (let image = 0; image < groups * images; image++) {
      const firstTap = Math.floor(image / images) * taps;
      for (let i = 0; i < pixels.length; i++) {
        const value = (image * params.image[0] * params.image[1] + pixels[i]) * channels;
        const row = (firstTap + (i % taps)) * channels;
        const pixel = Math.floor((image * pixels.length + i) / taps) * filters;
        for (let c = 0; c < channels; c++)
          add(tensors, value + c, (row + c) * filters, pixel, filters);
      }
    }
    result.set(totals);
  };
}

function maxPool({ params, inputs: [{ shape }] }: Node<"maxPool">): Kernel {
  const [images, height, width, channels] = shape;
  const pixels = listWindowPixels(params);
  const taps = params.size[0] * params.size[1];
  return ([guide, values], [result]) => {
    let coarse = 0;
    for (let image = 0; image < images; image++) {
      for (let first = 0; first < pixels.length; first += taps) {
        for (let c = 0; c < channels; c++) {
          let best = -1;
          for (let tap = first; tap < first + taps; tap++) {
            const at = (image * height * width + pixels[tap]) * channels + c;
            // The first maximum wins, and NaN beats every number.
            if (best < 0 || !(guide[at] <= guide[best] || Number.isNaN(guide[best]))) best = at;
          }
          if (params.transpose) result[best] += values[coarse];
          else result[coarse] = values[best];
          coarse++;
        }
      }
    }
  };
}

export const imageKernels: Kernels<"convolution" | "maxPool"> = { convolution, maxPool };
