// The geometry that convolution and pooling share. Windows never leave the image: padding is explicit.
import type { Shape } from "../tensor/shape";

/** A value for the height, then one for the width. */
export type Pair = readonly [number, number];

export interface Windows {
  readonly image: Pair;
  readonly size: Pair;
  readonly stride: Pair;
}

/** How many windows fit down and across the image. */
export function countWindows({ image, size, stride }: Windows): Pair {
  const countAlong = (axis: 0 | 1) => Math.floor((image[axis] - size[axis]) / stride[axis]) + 1;
  return [countAlong(0), countAlong(1)];
}

/** For each window in turn, the row-major positions in the image of the pixels that it covers. */
export function listWindowPixels(windows: Windows): Int32Array {
  const { image, size, stride } = windows;
  const [rows, columns] = countWindows(windows);
  const taps = size[0] * size[1];
  return new Int32Array(rows * columns * taps).map((_, i) => {
    const window = Math.floor(i / taps);
    const tap = i % taps;
    const y = Math.floor(window / columns) * stride[0] + Math.floor(tap / size[1]);
    const x = (window % columns) * stride[1] + (tap % size[1]);
    return y * image[1] + x;
  });
}

/**
 * ⟨input ⋆ filter, output⟩ is linear in each of its three tensors, and a convolution primitive is its
 * gradient in one of them, given the other two in this order. So the primitive is its own derivative.
 */
export const ROLES = ["input", "filter", "output"] as const;

export type Role = (typeof ROLES)[number];

export const operandRoles = (result: Role): Role[] => ROLES.filter((role) => role !== result);

/** Names a convolution's operands, or anything else that is in their order. */
export function labelByRole<T>(result: Role, operands: readonly T[]): Partial<Record<Role, T>> {
  return Object.fromEntries(operandRoles(result).map((role, i) => [role, operands[i]]));
}

export interface ConvolutionSizes {
  /** Independent convolutions, each with its own images and filters. */
  readonly groups: number;
  readonly images: number;
  readonly channels: number;
  readonly filters: number;
}

export function convolutionSizes(
  result: Role,
  operands: readonly { shape: Shape }[],
): ConvolutionSizes {
  const { input, filter, output } = labelByRole(result, operands);
  return {
    groups: operands[0].shape[0],
    images: (input ?? output)?.shape[1] as number,
    channels: input?.shape[4] ?? (filter?.shape[3] as number),
    filters: (filter ?? output)?.shape[4] as number,
  };
}

export function convolutionShapes(windows: Windows, sizes: ConvolutionSizes): Record<Role, Shape> {
  const { groups, images, channels, filters } = sizes;
  return {
    input: [groups, images, ...windows.image, channels],
    filter: [groups, ...windows.size, channels, filters],
    output: [groups, images, ...countWindows(windows), filters],
  };
}
