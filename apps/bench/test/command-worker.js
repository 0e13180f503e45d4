// Runs the built command again and again, so that its code is loaded once.
import { format } from "node:util";
import { workerData } from "node:worker_threads";
import { main } from "../dist/main.js";

const { port, done } = workerData;

port.on("message", async (args) => {
  const result = { stdout: "", stderr: "" };
  for (const [stream, method] of [
    ["stdout", "log"],
    ["stderr", "error"],
  ]) {
    process[stream].write = (text) => Boolean((result[stream] += text));
    console[method] = (...values) => process[stream].write(`${format(...values)}\n`);
  }
  process.exitCode = 0;
  await main(["node", "fsvi", ...args]).catch((error) => {
    console.error(error);
    process.exitCode = 1;
  });
  process.stdout.removeAllListeners("error");
  port.postMessage({ ...result, status: process.exitCode });
  Atomics.store(done, 0, 1);
  Atomics.notify(done, 0);
});
