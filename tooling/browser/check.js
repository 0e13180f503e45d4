// Runs the tensorflow device's checks and a whole fit in headless Chromium, on WebGL and WebGPU.
// Both run on SwiftShader, a GPU in software, so that no real one is needed.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { chromiumPath, launchChromium, NO_CHROMIUM } from "../chromium.js";

// On WebGPU in software, TensorFlow.js reads wrong values after some 2,500 synchronous reads, so there is no long fit.
const FITS = { webgl: { comparedSteps: 30, longSteps: 1000 }, webgpu: { comparedSteps: 100 } };

assert(chromiumPath, NO_CHROMIUM);

const { outputFiles } = await build({
  entryPoints: [fileURLToPath(new URL("page.js", import.meta.url))],
  bundle: true,
  write: false,
  // The packages' own settings point at Node's host.
  tsconfigRaw: {},
});

// WebGPU needs a secure origin, which the loopback address is.
const server = createServer((_, response) =>
  response.setHeader("content-type", "text/html").end(),
).listen(0, "127.0.0.1");
await once(server, "listening");
const browser = await launchChromium([
  "--enable-unsafe-swiftshader",
  "--enable-unsafe-webgpu",
  "--ignore-gpu-blocklist",
  "--disable-gpu-watchdog",
  "--enable-features=Vulkan",
  "--use-webgpu-adapter=swiftshader",
  "--use-angle=swiftshader",
  "--use-vulkan=swiftshader",
]);
try {
  for (const backend of process.argv.length > 2 ? process.argv.slice(2) : ["webgl", "webgpu"]) {
    const page = await browser.newPage();
    await page.goto(`http://127.0.0.1:${server.address().port}/`);
    await page.addScriptTag({ content: outputFiles[0].text });
    const result = await page.evaluate(
      (args) => globalThis.checkBackend(...args),
      [backend, FITS[backend]],
    );
    if (!result && backend === "webgpu") {
      console.log("webgpu: not run, since this browser does not offer it");
      continue;
    }
    assert(result, `This browser does not offer ${backend}.`);
    const { differences, fitGap, accuracy, leaked } = result;
    const { comparedSteps, longSteps } = FITS[backend];
    console.log(
      `${backend}: ${Object.keys(differences).length} operations within ${Math.max(...Object.values(differences)).toExponential(0)} ` +
        `of js, a fit of ${comparedSteps} steps within ${fitGap.toExponential(0)}, ${leaked} tensors leaked` +
        (longSteps ? `, and accuracy ${accuracy.toFixed(2)} after ${longSteps} steps` : ""),
    );
    assert.deepEqual(
      Object.entries(differences).filter(([, gap]) => !(gap < 2e-4)),
      [],
    );
    assert(fitGap < 1e-4 && leaked === 0);
    if (longSteps) assert(accuracy > 0.9);
  }
} finally {
  await browser.close();
  server.close();
}
