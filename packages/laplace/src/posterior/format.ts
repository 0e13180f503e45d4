import type { RepresentationFormat } from "@fsvi/model";
import { type LaplaceDetails, laplaceRepresentation } from "./representation";
import { FORMAT_TYPE, readState } from "./stored";

export const laplaceFormat: RepresentationFormat<LaplaceDetails> = {
  type: FORMAT_TYPE,
  restore: (reader) => laplaceRepresentation(reader, readState(reader)),
};
