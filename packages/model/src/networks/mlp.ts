import {
  cast,
  type FloatType,
  mul,
  randomNormal,
  randomUniform,
  relu,
  ShapeError,
  sigmoid,
  SizeLimitError,
  softplus,
  splitKey,
  sub,
  tanh,
  type Tensor,
} from "@fsvi/tensor-core";
import { z } from "zod";
import { component, componentSchema } from "../options/component";
import { count, parseOptions } from "../options/parse";
import { dense, type Network } from "./network";

const activations = { tanh, relu, sigmoid, softplus, silu: (x: Tensor) => mul(x, sigmoid(x)) };

/** Options of {@link mlp}. */
export interface MlpOptions {
  /** The width of each hidden layer; none gives a linear model. Defaults to `[50, 50]`. */
  hidden?: readonly number[];
  /** Defaults to `silu`, x · sigmoid(x): smooth like `tanh`, and it keeps a trend going like `relu`. */
  activation?: "tanh" | "relu" | "sigmoid" | "softplus" | "silu";
  /** Defaults to `float32`. */
  dtype?: FloatType;
}

const schema = z.strictObject({
  hidden: z.array(count).default([50, 50]),
  activation: z.enum(["tanh", "relu", "sigmoid", "softplus", "silu"]).default("silu"),
  dtype: z.enum(["float32", "float64"]).default("float32"),
});

const MAX_WEIGHTS = 1e8;

/**
 * A dense network with a linear last layer. Weights start with variance 1 / inputs, doubled after
 * a rectifier (He et al., 2015), and biases uniform within ±1 / √inputs.
 */
export function mlp(options?: MlpOptions): Network {
  const parsed = parseOptions("mlp", schema, options);
  const { hidden, activation, dtype } = parsed;
  const gain = activation === "tanh" || activation === "sigmoid" ? 1 : 2;

  const network: Network = {
    ...component("network", "mlp", parsed),
    build(inputShape, outputs) {
      if (inputShape.length !== 1)
        throw new ShapeError(`mlp takes flat rows, not examples of shape [${inputShape}].`);
      const widths = [inputShape[0], ...hidden, outputs];
      const layers = widths
        .slice(1)
        .map((width, i) => ({ name: `dense${i}`, inputs: widths[i], outputs: width }));
      const size = layers.reduce((total, layer) => total + (layer.inputs + 1) * layer.outputs, 0);
      if (size > MAX_WEIGHTS) {
        throw new SizeLimitError(
          `This network has ${size} weights, and the limit is ${MAX_WEIGHTS}. Use narrower hidden layers.`,
        );
      }
      return {
        network,
        dtype,
        layers,
        init(key) {
          const keys = splitKey(key, 2 * layers.length);
          const entries = layers.map(({ name, inputs, outputs }, i) => {
            const weight = mul(
              randomNormal(keys[2 * i], [inputs, outputs], dtype),
              Math.sqrt((i > 0 ? gain : 1) / inputs),
            );
            const bias = mul(
              sub(randomUniform(keys[2 * i + 1], [outputs], dtype), 0.5),
              2 / Math.sqrt(inputs),
            );
            return [name, { weight, bias }] as const;
          });
          return Object.fromEntries(entries);
        },
        apply: (weights, x, tap = (_, input, run) => run(input)) =>
          layers.reduce(
            (h, layer, i) =>
              tap(layer, i > 0 ? activations[activation](h) : h, (input) =>
                dense(weights[layer.name], input),
              ),
            cast(x, dtype),
          ),
      };
    },
  };
  return network;
}

export const networkSchema = componentSchema<Network>("network", () => ({ mlp }));
