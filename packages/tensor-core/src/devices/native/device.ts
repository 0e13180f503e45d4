import { DeviceError } from "../../errors";
import { isProfiling, recordTime } from "../../graph/profile";
import type { Addon } from "../../host/host";
import { requireValues } from "../../tensor/tensor";
import type { Device, Isa } from "../device";
import { failures } from "../failures";
import { holdOnHost } from "../host-state";
import { borrowArena, checkMemoryLimit } from "./arena";
import { encode } from "./encode";

interface Failure extends Error {
  code: string;
  position: number;
  limit: number;
}

/** The typed error for a failure that the addon threw. */
function translateFailure(error: unknown): Error {
  const { code, position, limit, message } = error as Failure;
  if (code in failures) return failures[code as keyof typeof failures](position, limit);
  return new DeviceError(`The native device failed: ${message}.`, { cause: error });
}

export function createNativeDevice(addon: Addon, isa: Isa, threads: number): Device {
  return {
    id: `${isa}x${threads}`,
    name: "native",
    isa,
    threads,
    hold: holdOnHost,
    compile(graph) {
      const { words, arenaBytes, constants, labels } = encode(graph, addon);
      checkMemoryLimit(arenaBytes);
      const values = constants.map(requireValues);
      let program: object | undefined;
      let names: string[] | undefined;
      return {
        run(inputs, outputs) {
          const timers: Float64Array[] = [];
          if (isProfiling()) {
            names ??= labels();
            timers.push(new Float64Array(names.length));
          }
          try {
            program ??= addon.compile(new Float64Array(words));
            addon.run(
              program,
              threads,
              borrowArena(arenaBytes),
              ...inputs,
              ...outputs,
              ...values,
              ...timers,
            );
          } catch (error) {
            throw translateFailure(error);
          }
          timers[0]?.forEach((milliseconds, i) => recordTime((names as string[])[i], milliseconds));
        },
      };
    },
  };
}
