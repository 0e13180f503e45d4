import { spawnSync } from "node:child_process";
import { deviceInfo, FsviError } from "@fsvi/tensor-core";
import { assetPath } from "../assets";
import { TIMING } from "./measure";

export interface Peer {
  readonly version: string;
  /** Milliseconds a step, with whichever threading suits PyTorch best. */
  measure(name: string): number;
}

export function findPeer(): Peer {
  const candidates = process.env.FSVI_PYTHON
    ? [process.env.FSVI_PYTHON]
    : ["/usr/bin/python3", "python3"];
  for (const python of candidates) {
    const { status, stdout } = spawnSync(python, ["-c", "import torch; print(torch.__version__)"], {
      encoding: "utf8",
    });
    if (status === 0)
      return { version: stdout.trim(), measure: (name) => measureBestTime(python, name) };
  }
  throw new FsviError(
    `--peer needs PyTorch, which ${candidates.join(" and ")} cannot import. On Debian install ` +
      "python3-torch and libopenblas0-pthread, or name a Python in FSVI_PYTHON.",
  );
}

/**
 * PyTorch's own threads and OpenBLAS's can compete for cores, so it is timed with both, either and
 * neither.
 */
function measureBestTime(python: string, name: string): number {
  const { threads, availableIsas } = deviceInfo();
  const settings =
    threads > 1
      ? [
          [threads, threads],
          [threads, 1],
          [1, threads],
          [1, 1],
        ]
      : [[1, 1]];
  const times = settings.map(([torchThreads, blasThreads]) => {
    const env = {
      // Older OpenBLAS builds do not recognise newer AVX-512 processors.
      ...(availableIsas.includes("avx512") && { OPENBLAS_CORETYPE: "SkylakeX" }),
      ...process.env,
      OMP_NUM_THREADS: String(torchThreads),
      OPENBLAS_NUM_THREADS: String(blasThreads),
    };
    const { status, stdout, stderr } = spawnSync(
      python,
      [assetPath("peer.py"), name, JSON.stringify(TIMING)],
      { encoding: "utf8", env },
    );
    if (status !== 0)
      throw new FsviError(`PyTorch failed on ${name}: ${stderr.trim().split("\n").at(-1)}`);
    return Number(stdout);
  });
  return Math.min(...times);
}
