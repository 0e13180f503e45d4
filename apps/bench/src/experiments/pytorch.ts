// PyTorch's defaults, which most of the papers use without saying so.
import { adam, type Layer, type Network, type Optimizer, type Schedule } from "@fsvi/model";
import * as T from "@fsvi/tensor-core";

/** Adam with PyTorch's default rate of 0.001 and β₂ of 0.999. */
export const pytorchAdam = (schedule: Schedule): Optimizer =>
  adam({ learningRate: 1e-3, beta2: 0.999, schedule });

function drawLayer({ weightShape }: Layer, key: T.Key, dtype: T.FloatType) {
  const inputs = weightShape.slice(0, -1).reduce((a, b) => a * b);
  const drawUniform = (shape: T.Shape, part: number) =>
    T.mul(T.sub(T.randomUniform(T.foldIn(key, part), shape, dtype), 0.5), 2 / Math.sqrt(inputs));
  return { weight: drawUniform(weightShape, 0), bias: drawUniform(weightShape.slice(-1), 1) };
}

/**
 * A network of dense and convolutional layers whose weights start as PyTorch's do: uniform within
 * ±1 / √inputs. After a ReLU that is a sixth of the variance that ours start with.
 */
export function withPytorchInit(network: Network): Network {
  return {
    ...network,
    build(inputShape, outputs) {
      const architecture = network.build(inputShape, outputs);
      const { layers, dtype } = architecture;
      const init = (key: T.Key) =>
        Object.fromEntries(
          layers.map((layer, i) => [layer.name, drawLayer(layer, T.foldIn(key, i), dtype)]),
        );
      return { ...architecture, init };
    },
  };
}
