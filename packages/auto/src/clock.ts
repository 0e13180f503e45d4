/** Thrown into a fit that has run past the budget. */
export class OutOfTime extends Error {}

/** An allowance for warming up, outside both the estimates and the budget, so that what a small budget runs is not a matter of luck. */
const WARM_UP_SECONDS = 2;

/** Keeps a fit within its budget on a machine that is slower than the estimates. */
export class Clock {
  private readonly startMilliseconds = performance.now();
  /** The estimate for all the work done so far. */
  private expectedSeconds = WARM_UP_SECONDS;
  /** The estimate for the work that has been put off to the end. */
  private reservedSeconds = 0;
  private readonly deadlineSeconds: number;

  constructor(budgetSeconds: number) {
    this.deadlineSeconds = budgetSeconds + WARM_UP_SECONDS;
  }

  private get elapsedSeconds(): number {
    return (performance.now() - this.startMilliseconds) / 1000;
  }

  /** Whether work that is estimated at `seconds` would end in time, at the pace so far. */
  hasTimeFor(seconds: number): boolean {
    const slowdown = Math.max(this.elapsedSeconds / this.expectedSeconds, 1);
    const remainingSeconds = slowdown * (seconds + this.reservedSeconds);
    return this.elapsedSeconds + remainingSeconds <= this.deadlineSeconds;
  }

  /** Records the estimates for work that is done, and for work that it has put off to the end. */
  recordWork(doneSeconds: number, deferredSeconds: number): void {
    this.expectedSeconds += doneSeconds;
    this.reservedSeconds += deferredSeconds;
  }

  throwIfOutOfTime(): void {
    if (this.elapsedSeconds + this.reservedSeconds > this.deadlineSeconds) throw new OutOfTime();
  }
}
