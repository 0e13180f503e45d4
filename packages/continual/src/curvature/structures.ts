import { diagonal } from "./diagonal";
import { full } from "./full";
import { kronecker } from "./kronecker";
import type { Structure } from "./structure";

export const STRUCTURE_NAMES = ["diagonal", "kronecker", "full"] as const;

export type StructureName = (typeof STRUCTURE_NAMES)[number];

export const structures: Record<StructureName, Structure> = { diagonal, kronecker, full };
