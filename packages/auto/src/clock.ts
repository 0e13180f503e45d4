/** Thrown into a fit that has run past the budget. */
export class OutOfTime extends Error {}

/** Warming up, which neither the estimates nor the budget count, so that a small budget does not make the plan a matter of luck. */
const START_SECONDS = 2;

/** Keeps a fit within its budget on a machine that is slower than the estimates. */
export class Clock {
  private readonly start = performance.now();
  private expected = START_SECONDS;
  private reserved = 0;
  private readonly deadline: number;

  constructor(budget: number) {
    this.deadline = budget + START_SECONDS;
  }

  private elapsed(): number {
    return (performance.now() - this.start) / 1000;
  }

  /** Whether there is time for work of these estimated seconds, at the pace so far. */
  allows(seconds: number): boolean {
    const pace = Math.max(this.elapsed() / this.expected, 1);
    return this.elapsed() + pace * (seconds + this.reserved) <= this.deadline;
  }

  /** Counts work that is done, and work that it has left for the end. */
  record(done: number, toCome: number): void {
    this.expected += done;
    this.reserved += toCome;
  }

  check(): void {
    if (this.elapsed() + this.reserved > this.deadline) throw new OutOfTime();
  }
}
