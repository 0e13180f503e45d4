import { diagonal } from "./diagonal";
import { full } from "./full";
import { kronecker } from "./kronecker";
import type { Structure } from "./structure";

export const STRUCTURES = ["diagonal", "kronecker", "full"] as const;

export type StructureName = (typeof STRUCTURES)[number];

export const structures: Record<StructureName, Structure> = { diagonal, kronecker, full };
