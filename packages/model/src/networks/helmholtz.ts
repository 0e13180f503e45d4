import * as T from "@fsvi/tensor-core";
import type { Tensor } from "@fsvi/tensor-core";
import { describeComponent } from "../components/component";
import { OptionError } from "../errors";
import { activations } from "./activations";
import { mlp, type MlpOptions } from "./mlp";
import type { Architecture, Layer, Network, Tap, Weights } from "./network";

const FIELDS = ["potential", "stream"];

const passThrough: Tap = (_, input, run) => run(input);

/** A dense layer on a value and its two slopes, as n × 3 × inputs. Only the value gets the bias. */
const extendToSlopes = (field: string, { name, weightShape, outputShape }: Layer): Layer => ({
  name: `${field}-${name}`,
  kind: "custom",
  weightShape,
  outputShape: [3, ...outputShape],
  apply: ({ weight, bias }, h) =>
    T.add(T.matmul(h, weight), T.mul(bias, T.tensor([[1], [0], [0]], { dtype: h.dtype }))),
});

/**
 * A vector field in the plane, as the sum of a curl-free part and a divergence-free part. Each comes
 * from an {@link mlp} with these options, by default of `tanh` units:
 *
 * ```math
 * f = \Big(\frac{\partial \Phi}{\partial x_1} + \frac{\partial \Psi}{\partial x_2},\;
 * \frac{\partial \Phi}{\partial x_2} - \frac{\partial \Psi}{\partial x_1}\Big).
 * ```
 *
 * It has two inputs and two outputs. The parts are curl-free and divergence-free in your units only with `standardize: false`.
 */
export function helmholtzNetwork(options?: MlpOptions): Network {
  const scalarNetwork = mlp({ activation: "tanh", ...options });
  const activation = activations[scalarNetwork.toJSON().activation as keyof typeof activations];

  function build(inputShape: T.Shape, outputs: number): Architecture {
    if (`${inputShape}` !== "2" || outputs !== 2)
      throw new OptionError(
        `A Helmholtz network maps 2 inputs to 2 outputs, not [${inputShape}] to ${outputs}.`,
      );
    const scalarArchitecture = scalarNetwork.build([2], 1);
    const { dtype } = scalarArchitecture;
    const fieldLayers = FIELDS.map((field) =>
      scalarArchitecture.layers.map((layer) => extendToSlopes(field, layer)),
    );

    /** A layer's input is n × 3 × units: the value, and its derivatives along the two inputs. */
    function activateWithSlopes(h: Tensor): Tensor {
      const value = T.slice(h, 0, 1, 1);
      const [activated, derivative] = T.jvp(activation, value, T.ones(value.shape, dtype));
      return T.concat([activated, T.mul(T.slice(h, 1, 3, 1), derivative)], 1);
    }

    function computeGradient(layers: Layer[], weights: Weights, x: Tensor, tap: Tap): Tensor[] {
      const unitSlopes = T.broadcastTo(T.eye(2, dtype), [x.shape[0], 2, 2]);
      let h = T.concat([T.expandDims(T.cast(x, dtype), 1), unitSlopes], 1);
      for (const [i, layer] of layers.entries()) {
        const run = (input: Tensor) => layer.apply(weights[layer.name], input);
        h = tap(layer, i === 0 ? h : activateWithSlopes(h), run);
      }
      return T.unstack(T.squeeze(h, 2), 1).slice(1);
    }

    const apply: Architecture["apply"] = (weights, x, { tap = passThrough } = {}) => {
      const [phi, psi] = fieldLayers.map((layers) => computeGradient(layers, weights, x, tap));
      return T.stack([T.add(phi[0], psi[1]), T.sub(phi[1], psi[0])], 1);
    };
    const architecture: Architecture = {
      network,
      dtype,
      inputShape,
      outputs,
      layers: fieldLayers.flat(),
      hasDropout: false,
      statistics: {},
      init: (key) =>
        Object.fromEntries(
          T.splitKey(key).flatMap((fieldKey, i) =>
            Object.entries(scalarArchitecture.init(fieldKey)).map(([name, weights]) => [
              `${FIELDS[i]}-${name}`,
              weights,
            ]),
          ),
        ),
      apply,
      applyToBatch: (...args) => ({ output: apply(...args), statistics: {} }),
      withStatistics: () => architecture,
    };
    return architecture;
  }

  const network: Network = {
    ...describeComponent("network", "helmholtz", { ...scalarNetwork.toJSON(), type: "helmholtz" }),
    build,
  };
  return network;
}
