/**
 * The checks that every method must pass, for any test runner.
 *
 * @packageDocumentation
 */
import { classificationChecks } from "./conformance/classification";
import { createGeneralChecks } from "./conformance/general";
import { regressionChecks } from "./conformance/regression";
import { quadrants, wave } from "./conformance/support";
import { trustChecks } from "./conformance/trust";
import type { Method } from "./contract/method";

export { ConformanceError } from "./conformance/support";

/** One check of one method. */
export interface ConformanceCheck {
  /** The task, and what is checked. */
  readonly name: string;
  /** Rejects if the method fails. */
  run(): Promise<void>;
}

/**
 * The checks for each task that a method declares: shapes, units, seeds, saving, abort, awkward
 * data, that it learns, and that its error bars hold. They make some thirty fits on up to 120 rows, so give the method a
 * small network and few steps, and leave its likelihood and standardisation at their defaults.
 *
 * @example
 * ```ts
 * test.each(conformanceChecks(myMethod()))("$name", ({ run }) => run());
 * ```
 */
export function conformanceChecks(method: Method): ConformanceCheck[] {
  const byTask = {
    regression: { ...createGeneralChecks(wave(24, 1)), ...regressionChecks, ...trustChecks },
    classification: { ...createGeneralChecks(quadrants(24, 1)), ...classificationChecks },
  };
  return method.tasks.flatMap((task) =>
    Object.entries(byTask[task]).map(([name, check]) => ({
      name: `${task}: ${name}`,
      run: () => check(method),
    })),
  );
}
