import { DeviceError, FsviError } from "../../errors";
import { shareState } from "../../shared-state";
import type { TensorData } from "../../tensor/dtype";
import type { Device, Executable, HeldState } from "../device";
import { Library, releaseWith, type TensorFlow } from "./library";
import { compileProgram } from "./program";
import { type Program, releaseAll, Value } from "./value";

interface TfExecutable extends Executable {
  /** Downloads the last results into `outputs`, and returns the others. */
  start(args: readonly Value[], outputs: readonly TensorData[]): Value[];
}

/** Only the CUDA build knows whether it found a GPU. A browser's may still be emulated. */
export const usesGpu = (tf: TensorFlow): boolean =>
  (tf.backend() as { isUsingGpuDevice?: boolean }).isUsingGpuDevice ?? new Library(tf).usesShaders;

/** The name of the active backend. Throws unless it is ready and has 32-bit floats. */
function checkBackend(tf: TensorFlow): string {
  if (typeof tf?.engine !== "function") {
    throw new DeviceError(
      'The tf option must be TensorFlow.js itself, as in import * as tf from "@tensorflow/tfjs".',
    );
  }
  try {
    tf.backend();
  } catch (cause) {
    throw new DeviceError(`TensorFlow.js has no backend ready: ${(cause as Error).message}`, {
      cause,
    });
  }
  // The backend's own floatPrecision() says 16 even where it has 32.
  if (tf.getBackend() === "webgl" && !tf.env().getBool("WEBGL_RENDER_FLOAT32_ENABLED")) {
    throw new DeviceError(
      "WebGL has only 16-bit floats here. Use the wasm backend, or the js device.",
    );
  }
  return tf.getBackend();
}

function hold(values: TensorData[], library: Library): HeldState {
  // The last arguments stay too, so that data which is passed to every step is uploaded once.
  const kept = { state: values.map((x) => new Value(library, x)), args: [] as Value[] };
  const held: HeldState = {
    advance(executable, changed, inputs, outputs) {
      const last = kept.args;
      kept.args = inputs.map((x, i) => (last[i]?.onHost() === x ? last[i] : new Value(library, x)));
      releaseAll(last.filter((x, i) => x !== kept.args[i]));
      const next = (executable as TfExecutable).start([...kept.state, ...kept.args], outputs);
      releaseAll(changed.map((i) => kept.state[i]));
      for (const [k, i] of changed.entries()) kept.state[i] = next[k];
    },
    read: () => kept.state.map((x) => x.onHost().slice()),
  };
  releaseWith(held, () => releaseAll([...kept.state, ...kept.args]));
  return held;
}

/** Shared, because compiled programs are cached by the id of a device that any copy may have opened. */
const deviceIds = shareState("tensorflowDeviceIds", { next: 0 });

/** Runs float32 work on the active backend of `tf`, and all other work on `host`. */
export function createTensorFlowDevice(tf: TensorFlow, host: Device): Device {
  const name = checkBackend(tf);
  const library = new Library(tf);

  const createStarter =
    (program: Program): TfExecutable["start"] =>
    (args, outputs) => {
      if (tf.getBackend() !== name) {
        throw new DeviceError(
          `The TensorFlow.js backend changed from ${name} to ${tf.getBackend()}. Call setDevice again.`,
        );
      }
      let results: Value[] = [];
      try {
        results = program(args);
        const first = results.length - outputs.length;
        outputs.forEach((y, i) => y.set(results[first + i].onHost()));
        return results.splice(0, first);
      } catch (cause) {
        if (cause instanceof FsviError) throw cause;
        throw new DeviceError(`The ${name} backend failed: ${(cause as Error).message}`, { cause });
      } finally {
        releaseAll(results);
      }
    };

  return {
    id: `tensorflow${deviceIds.next++}`,
    name: "tensorflow",
    isa: host.isa,
    threads: host.threads,
    backend: { name, gpu: usesGpu(tf) },
    hold: (values) => hold(values, library),
    compile(graph): TfExecutable {
      const start = createStarter(compileProgram(graph, library, host));
      return {
        start,
        run(inputs, outputs) {
          const args = inputs.map((x) => new Value(library, x));
          try {
            start(args, outputs);
          } finally {
            releaseAll(args);
          }
        },
      };
    },
  };
}
