import { isMainThread, parentPort } from "node:worker_threads";
import { probes, stepsPerSecond } from "./probes";

if (isMainThread) console.log(JSON.stringify(await probes[process.argv[2]]()));
else parentPort?.postMessage(await stepsPerSecond());
