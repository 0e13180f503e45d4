import { host } from "#host";
import { checkOptionKeys } from "../checks";
import { DeviceError } from "../errors";
import { shareState } from "../shared-state";
import type { Device, DeviceName, Isa } from "./device";
import { jsDevice } from "./js/device";
import { createNativeDevice } from "./native/device";
import { createTensorFlowDevice, usesGpu } from "./tensorflow/device";
import type { TensorFlow } from "./tensorflow/library";

/** Options of {@link setDevice}. The `tensorflow` device passes those of `native` on to its host. */
export interface DeviceOptions {
  /** The instruction set of native code. Defaults to `FSVI_ISA`, or the widest that the processor has. */
  isa?: Isa;
  /**
   * The threads of native code, from 1 to 256. Defaults to `FSVI_THREADS`, or the number of cores up
   * to 8. Results do not depend on it.
   */
  threads?: number;
  /**
   * For `tensorflow`: the library, with its backend ready. Left out, `@tensorflow/tfjs-node-gpu` is
   * loaded, and must find a GPU.
   */
  tf?: TensorFlow;
}

/** What {@link deviceInfo} reports. */
export interface DeviceInfo {
  /** The device in use. */
  device: DeviceName;
  /** The TensorFlow.js backend; null on other devices. */
  backend: string | null;
  /** Whether float32 work runs on a GPU. In a browser, that is whether it goes to WebGL or WebGPU. */
  gpu: boolean;
  /** The instruction set of native code; null if none runs. */
  isa: Isa | null;
  /** How many threads it may use. */
  threads: number;
  /** The instruction sets that the native device can run here. */
  availableIsas: Isa[];
  /** For each device that cannot be used, the reason and the remedy. */
  unavailable: Partial<Record<DeviceName, string>>;
}

const MAX_THREADS = 256;

const selection = shareState<{ device?: Device }>("device", {});

export function currentDevice(): Device {
  selection.device ??= openDefaultDevice();
  return selection.device;
}

/**
 * Chooses the device for all later work on this thread, in every compatible copy of this package.
 * Without a call it is `FSVI_DEVICE`, or `native` where the addon loads.
 *
 * @throws {@link DeviceError} when the device cannot be used. There is no fallback.
 */
export function setDevice(name: DeviceName, options: DeviceOptions = {}): void {
  checkOptionKeys("setDevice", options, ["isa", "threads", "tf"]);
  selection.device = openDevice(name, options);
}

/** The device in use, and why any other is absent. */
export function deviceInfo(): DeviceInfo {
  const { name, backend, isa, threads } = currentDevice();
  const { isas, problem } = probeAddon();
  const unavailable: DeviceInfo["unavailable"] = problem ? { native: problem } : {};
  try {
    if (!backend) host.findTensorFlow();
  } catch (error) {
    unavailable.tensorflow = (error as Error).message;
  }
  return {
    device: name,
    backend: backend?.name ?? null,
    gpu: backend?.gpu ?? false,
    isa,
    threads,
    availableIsas: isas,
    unavailable,
  };
}

function probeAddon(): { isas: Isa[]; problem?: string } {
  try {
    return { isas: [...host.loadAddon("baseline").isas] };
  } catch (error) {
    return { isas: [], problem: (error as Error).message };
  }
}

function openDefaultDevice(): Device {
  const requested = host.readSetting("FSVI_DEVICE");
  if (requested) return openDevice(requested, {});
  const { problem } = probeAddon();
  if (!problem) return openDevice("native", {});
  host.warn(`fsvi is using the much slower js device; FSVI_DEVICE=js silences this. ${problem}`);
  return jsDevice;
}

function loadCuda(): TensorFlow {
  let tf: TensorFlow;
  try {
    const load = host.findTensorFlow();
    tf = load();
  } catch (cause) {
    throw new DeviceError(`The tensorflow device is not available. ${(cause as Error).message}`, {
      cause,
    });
  }
  if (usesGpu(tf)) return tf;
  throw new DeviceError(
    "The tensorflow device is not available. TensorFlow found no GPU; check nvidia-smi, and that " +
      "CUDA 11 and cuDNN 8 are on the library path. Without a GPU, use the native device.",
  );
}

function openDevice(name: string, options: DeviceOptions): Device {
  if (name === "js") return jsDevice;
  if (name === "native") return openNative(options);
  if (name !== "tensorflow") {
    throw new DeviceError(`Unknown device "${name}". Use native, tensorflow or js.`);
  }
  const tf = options.tf ?? loadCuda();
  const hostDevice = probeAddon().problem ? jsDevice : openNative(options);
  return createTensorFlowDevice(tf, hostDevice);
}

function openNative(options: DeviceOptions): Device {
  const { isas, problem } = probeAddon();
  if (problem) throw new DeviceError(`The native device is not available. ${problem}`);

  const isa = (options.isa ?? host.readSetting("FSVI_ISA") ?? isas.at(-1)) as Isa;
  if (!isas.includes(isa)) {
    throw new DeviceError(`This processor cannot run "${isa}". It has: ${isas.join(", ")}.`);
  }
  const requestedThreads =
    options.threads ?? host.readSetting("FSVI_THREADS") ?? Math.min(host.cores(), 8);
  const threads = Number(requestedThreads);
  if (!Number.isInteger(threads) || threads < 1 || threads > MAX_THREADS) {
    throw new DeviceError(
      `The thread count (threads, or FSVI_THREADS) must be a whole number from 1 to ${MAX_THREADS}, not "${requestedThreads}".`,
    );
  }
  return createNativeDevice(host.loadAddon(isa), isa, threads);
}
