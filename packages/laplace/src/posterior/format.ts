import type { RepresentationFormat } from "@fsvi/model";
import { type LaplaceDetails, laplaceRepresentation } from "./representation";
import { readState, TYPE } from "./stored";

export const laplaceFormat: RepresentationFormat<LaplaceDetails> = {
  type: TYPE,
  restore: (reader) => laplaceRepresentation(reader, readState(reader)),
};
