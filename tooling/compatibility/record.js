// Adds the present surface to the record of what has been released. It never removes anything.
import { readFileSync, writeFileSync } from "node:fs";
import { installAndBuild } from "../bootstrap/workspace.js";
import * as workspace from "../workspaces.js";

installAndBuild();
// This needs TypeScript, which has only now been installed.
const { formatRecord, parseRecord, readSurface, RECORD } = await import("./surface.js");

const released = parseRecord(readFileSync(RECORD, "utf8"));
const surface = await readSurface(workspace);
writeFileSync(RECORD, formatRecord([...released, ...surface.listPaths()]));
