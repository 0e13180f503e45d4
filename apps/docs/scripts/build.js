// Builds the static site into the folder given, or apps/docs/dist.
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { buildPlayground } from "./playground.js";
import { buildReference } from "./reference.js";

const out = process.argv[2] ?? fileURLToPath(new URL("../dist", import.meta.url));
await buildReference(out);
await buildPlayground(join(out, "playground"));
console.log(`The site is in ${out}.`);
