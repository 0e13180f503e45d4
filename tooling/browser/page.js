// What runs inside the browser.
import "@tensorflow/tfjs-backend-cpu";
import "@tensorflow/tfjs-backend-webgl";
import "@tensorflow/tfjs-backend-webgpu";
import * as tf from "@tensorflow/tfjs-core";
import { backendChecks } from "../../packages/tensor-core/test/backend-checks";
import { fitOn } from "../../packages/vi/test/tensorflow-fit";

// Otherwise small tensors would never reach the GPU.
for (const flag of ["WEBGL_CPU_FORWARD", "WEBGPU_CPU_FORWARD"]) tf.env().set(flag, false);

globalThis.checkBackend = async (name, { comparedSteps, longSteps }) => {
  if (!tf.findBackendFactory(name) || !(await tf.setBackend(name))) return null;
  const differences = {};
  for (const check of backendChecks) {
    differences[check.name] = check.difference(tf, "float32");
    await new Promise((resume) => setTimeout(resume));
  }
  const short = await fitOn(tf, comparedSteps);
  const reference = await fitOn(undefined, comparedSteps);
  const expected = reference.probabilities.flat();
  const fitGap = Math.max(...short.probabilities.flat().map((p, i) => Math.abs(p - expected[i])));
  const long = longSteps ? await fitOn(tf, longSteps) : undefined;
  const { live } = long ?? short;
  return { differences, fitGap, accuracy: long?.accuracy, leaked: Math.max(...live) - live[0] };
};
