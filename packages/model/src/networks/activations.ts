import {
  abs,
  add,
  div,
  expm1,
  less,
  minimum,
  mul,
  normalCdf,
  relu,
  sigmoid,
  softplus,
  tanh,
  type Tensor,
  where,
} from "@fsvi/tensor-core";
import { z } from "zod";

const elu = (x: Tensor, alpha: number) => where(less(0, x), x, mul(expm1(minimum(x, 0)), alpha));

const rectifiers = {
  relu,
  relu6: (x: Tensor) => minimum(relu(x), 6),
  elu: (x: Tensor) => elu(x, 1),
  gelu: (x: Tensor) => mul(x, normalCdf(x)),
  silu: (x: Tensor) => mul(x, sigmoid(x)),
  mish: (x: Tensor) => mul(x, tanh(softplus(x))),
  softplus,
};

export const activations = {
  ...rectifiers,
  selu: (x: Tensor): Tensor => mul(elu(x, 1.6732632423543772), 1.0507009873554805),
  tanh,
  sigmoid,
  softsign: (x: Tensor): Tensor => div(x, add(abs(x), 1)),
};

/** The name of an activation function. */
export type Activation = keyof typeof activations;

export const activationSchema = z.enum(Object.keys(activations) as Activation[]);

/** A rectifier passes about half of its input's power. */
export const isRectifier = (name: Activation): boolean => name in rectifiers;
