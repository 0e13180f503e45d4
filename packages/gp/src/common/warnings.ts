// Warnings that several methods give.
import type { Fitted } from "@fsvi/model";

/** For an evidence maximisation that ran out of iterations. */
export const describeIterationLimit = (maxIterations: number): string =>
  `The evidence was still rising after ${maxIterations} iterations. Raise maxIterations.`;

/** For an option that was set where it does nothing. `situation` completes "has no effect …". */
export const describeUnusedOption = (option: string, situation: string): string =>
  `The option ${option} has no effect ${situation}.`;

export function addWarning(fitted: Fitted, warning: string): Fitted {
  const { diagnostics } = fitted;
  const warnings = [...diagnostics.warnings, warning];
  return { ...fitted, diagnostics: { ...diagnostics, warnings } };
}
