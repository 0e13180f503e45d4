// Builds the addon once per instruction set, with only a C++17 compiler (CXX, or c++).
// Each build is a file of its own, so no wide instruction can leak into a narrower one.
// With --optional, a missing compiler is no error.
import { execFile, spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import headers from "node-api-headers";

const here = dirname(fileURLToPath(import.meta.url));
const destination = join(here, "..", "prebuilds", `${process.platform}-${process.arch}`);
const compiler = process.env.CXX || "c++";

const avx2 = ["-mavx2", "-mfma"];
const avx512 = [...avx2, "-mavx512f", "-mavx512dq", "-mavx512vl", "-mavx512bw"];
const isas = { baseline: [], ...(process.arch === "x64" && { avx2, avx512 }) };

const compileFlags = [
  ...["-std=c++17", "-O3", "-fPIC", "-pthread", "-fvisibility=hidden", "-Wall", "-Wextra"],
  ...["-fno-math-errno", "-fno-strict-aliasing", "-ffp-contract=fast", "-DNAPI_VERSION=8"],
];
const extraFlags = process.env.CXXFLAGS?.split(" ").filter(Boolean) ?? [];

const files = fs
  .readdirSync(here, { recursive: true })
  .filter((name) => /\.(cc|h|js)$/.test(name))
  .sort()
  .map((name) => join(here, name));

async function compile(args) {
  const { stderr } = await promisify(execFile)(compiler, [...args, ...extraFlags]);
  process.stderr.write(stderr);
}

async function linkFlags(scratch) {
  if (process.platform === "darwin") return ["-undefined", "dynamic_lookup"];
  if (process.platform !== "win32") return ["-Wl,-Bsymbolic", "-ldl"];
  // A DLL must name where its imports come from. This needs a MinGW toolchain.
  const library = join(scratch, "libnode_api.a");
  await promisify(execFile)("dlltool", ["-d", headers.def_paths.node_api_def, "-l", library]);
  return ["-static", library];
}

/** One translation unit, since the headers and templates that the files share take most of the time. */
async function build(isa, flags, scratch, linking) {
  const unit = join(scratch, `${isa}.cc`);
  const sources = files.filter((file) => file.endsWith(".cc"));
  fs.writeFileSync(
    unit,
    sources.map((file) => `#include "${file.replaceAll("\\", "/")}"\n`).join(""),
  );
  const output = join(destination, `${isa}.node`);
  await compile([
    ...compileFlags,
    ...flags,
    "-I",
    headers.include_dir,
    "-shared",
    unit,
    ...linking,
    "-o",
    output,
  ]);
}

const hash = createHash("sha256").update(extraFlags.join(" "));
for (const file of files) hash.update(fs.readFileSync(file));
const fingerprint = hash.digest("hex");
const stamp = join(destination, "source.sha256");
const isCurrent = fs.existsSync(stamp) && fs.readFileSync(stamp, "utf8") === fingerprint;
// A prebuilt addon can be current and yet not load, as on another C library.
const loads = () =>
  spawnSync(process.execPath, [
    "-e",
    "require(process.argv[1])",
    join(destination, "baseline.node"),
  ]).status === 0;
if (isCurrent && loads()) process.exit(0);

fs.rmSync(destination, { recursive: true, force: true });
const optional = process.argv.includes("--optional");
if (optional && process.env.FSVI_DEVICE === "js") process.exit(0);
if (spawnSync(compiler, ["--version"]).status !== 0) {
  console.error(
    `The addon is not built: "${compiler}" is not a compiler. Install one, or name it in CXX.`,
  );
  process.exit(optional ? 0 : 1);
}

const scratch = fs.mkdtempSync(join(tmpdir(), "fsvi-addon-"));
try {
  fs.mkdirSync(destination, { recursive: true });
  const linking = await linkFlags(scratch);
  const builds = await Promise.allSettled(
    Object.entries(isas).map(([isa, flags]) => build(isa, flags, scratch, linking)),
  );
  const failed = builds.find(({ status }) => status === "rejected");
  if (failed) throw failed.reason;
  fs.writeFileSync(stamp, fingerprint);
} catch (error) {
  fs.rmSync(destination, { recursive: true, force: true });
  console.error(
    `${error.message}\nThe addon did not build. Set FSVI_DEVICE=js to go on without it.`,
  );
  process.exitCode = 1;
} finally {
  fs.rmSync(scratch, { recursive: true, force: true });
}
