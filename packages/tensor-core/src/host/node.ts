import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { availableParallelism, totalmem } from "node:os";
import { dirname, join } from "node:path";
import type { TensorFlow } from "../devices/tensorflow/library";
import type { Addon, Host } from "./host";

const platform = `${process.platform}-${process.arch}`;

const CUDA_PACKAGE = "@tensorflow/tfjs-node-gpu";

/** Beside this package, or else in the project that is being run. */
function resolvePeer(name: string): string {
  try {
    return createRequire(__filename).resolve(name, { paths: [__dirname, process.cwd()] });
  } catch (cause) {
    throw new Error(`${name} is not installed; run: npm install ${name}`, { cause });
  }
}

function findTensorFlow(): () => TensorFlow {
  const entry = resolvePeer(CUDA_PACKAGE);
  const require = createRequire(entry);
  const root = join(dirname(entry), "..");
  const { version } = require(join(root, "package.json")) as { version: string };
  const node = process.versions.node;
  if (parseInt(node) >= 23 && version.startsWith("4.22.")) {
    throw new Error(
      `${CUDA_PACKAGE} ${version} calls functions that Node 23 removed, and this is Node ${node}; use Node 20 or 22`,
    );
  }
  const rebuild = `allow its install script and run: npm rebuild ${CUDA_PACKAGE}`;
  if (!existsSync(join(root, "lib"))) {
    throw new Error(`${CUDA_PACKAGE} has not downloaded its libtensorflow; ${rebuild}`);
  }
  return () => {
    try {
      return require(entry) as TensorFlow;
    } catch (cause) {
      const reason = (cause as Error).message.split("\n")[0];
      throw new Error(`${CUDA_PACKAGE} did not load (${reason}); ${rebuild}`, { cause });
    }
  };
}

export const host: Host = {
  loadAddon(isa) {
    // This file is always loaded as CommonJS, from dist/host.
    const root = join(__dirname, "..", "..");
    const file = join(root, "prebuilds", platform, `${isa}.node`);
    const remedy = `install a C++17 compiler and run: node ${join(root, "native", "build.js")}`;
    if (!existsSync(file)) throw new Error(`The addon is not built for ${platform}; ${remedy}`);
    try {
      return createRequire(file)(file) as Addon;
    } catch (cause) {
      throw new Error(`The addon did not load (${(cause as Error).message}); ${remedy}`, { cause });
    }
  },
  findTensorFlow,
  readSetting: (name) => process.env[name] || undefined,
  cores: availableParallelism,
  memoryBytes: totalmem,
  warn: (message) => console.warn(message),
};
