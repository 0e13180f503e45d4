import type { Diagnostics } from "@fsvi/model";

export function addWarning(diagnostics: Diagnostics, warning: string): Diagnostics {
  return { ...diagnostics, warnings: [...diagnostics.warnings, warning] };
}

/** Warns that there was no validation set, and says what followed from that. */
export function warnNoValidationSet(diagnostics: Diagnostics, consequence: string): Diagnostics {
  return addWarning(diagnostics, `There are too few rows to hold any out, so ${consequence}.`);
}

/** Records whether the solves for some draws converged, and warns if they did not. NaN has not converged. */
export function recordConvergence(
  diagnostics: Diagnostics,
  residual: number,
  tolerance: number,
  remedy: string,
): Diagnostics {
  if (residual <= tolerance) return { ...diagnostics, converged: true };
  return addWarning(
    { ...diagnostics, converged: false },
    `The draws stopped at a residual of ${residual.toPrecision(2)}, so the error bars may be too wide. ${remedy}`,
  );
}
