import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { OptionError } from "../errors";
import { activations } from "./activations";
import { mlp, type MlpOptions } from "./mlp";
import type { Architecture, Layer, Network, Tap, Weights } from "./network";

const FIELDS = ["potential", "stream"];

const untapped: Tap = (_, input, run) => run(input);

/** A dense layer on a value and its two slopes, as n × 3 × inputs. Only the value gets the bias. */
const withSlopes = (field: string, { name, weightShape, outputShape }: Layer): Layer => ({
  name: `${field}-${name}`,
  kind: "custom",
  weightShape,
  outputShape: [3, ...outputShape],
  apply: ({ weight, bias }, h) =>
    T.add(T.matmul(h, weight), T.mul(bias, T.tensor([[1], [0], [0]], { dtype: h.dtype }))),
});

/**
 * A flow in the plane, as the sum of a part without curl and a part without divergence. Each comes
 * from an {@link mlp} with these options, by default of `tanh` units:
 *
 * ```math
 * f = \Big(\frac{\partial \Phi}{\partial x_1} + \frac{\partial \Psi}{\partial x_2},\;
 * \frac{\partial \Phi}{\partial x_2} - \frac{\partial \Psi}{\partial x_1}\Big).
 * ```
 *
 * It has two inputs and two outputs. The two parts mean what they say only with `standardize: false`.
 */
export function helmholtzNetwork(options?: MlpOptions): Network {
  const scalar = mlp({ activation: "tanh", ...options });
  const activation = activations[scalar.toJSON().activation as keyof typeof activations];

  function build(inputShape: T.Shape, outputs: number): Architecture {
    if (`${inputShape}` !== "2" || outputs !== 2)
      throw new OptionError(
        `A Helmholtz network maps 2 inputs to 2 outputs, not [${inputShape}] to ${outputs}.`,
      );
    const plain = scalar.build([2], 1);
    const { dtype } = plain;
    const stacks = FIELDS.map((field) => plain.layers.map((layer) => withSlopes(field, layer)));

    const slopes = (layers: Layer[], weights: Weights, x: Tensor, tap: Tap) => {
      const start = T.concat(
        [T.expandDims(T.cast(x, dtype), 1), T.broadcastTo(T.eye(2, dtype), [x.shape[0], 2, 2])],
        1,
      );
      const end = layers.reduce((h, layer, i) => {
        const value = T.slice(h, 0, 1, 1);
        const rest = T.slice(h, 1, 3, 1);
        const [activated, slope] = T.jvp(activation, value, T.ones(value.shape, dtype));
        return tap(layer, i === 0 ? h : T.concat([activated, T.mul(rest, slope)], 1), (input) =>
          layer.apply(weights[layer.name], input),
        );
      }, start);
      return T.unstack(T.squeeze(end, 2), 1).slice(1);
    };
    const apply: Architecture["apply"] = (weights, x, { tap = untapped } = {}) => {
      const [phi, psi] = stacks.map((layers) => slopes(layers, weights, x, tap));
      return T.stack([T.add(phi[0], psi[1]), T.sub(phi[1], psi[0])], 1);
    };
    const architecture: Architecture = {
      network,
      dtype,
      inputShape,
      outputs,
      layers: stacks.flat(),
      hasDropout: false,
      statistics: {},
      init: (key) =>
        Object.fromEntries(
          T.splitKey(key).flatMap((k, i) =>
            Object.entries(plain.init(k)).map(([name, own]) => [`${FIELDS[i]}-${name}`, own]),
          ),
        ),
      apply,
      applyToBatch: (...args) => ({ output: apply(...args), statistics: {} }),
      withStatistics: () => architecture,
    };
    return architecture;
  }

  const network: Network = {
    kind: "network",
    toJSON: () => ({ ...scalar.toJSON(), type: "helmholtz" }),
    build,
  };
  return network;
}
