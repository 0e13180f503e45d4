/**
 * One method for any data: it chooses among the others, and stacks their predictions.
 *
 * @packageDocumentation
 */
export { auto } from "./auto";
export type { AutoDetails, CandidateResult } from "./details";
export type { Candidate, Plan } from "./plan";
