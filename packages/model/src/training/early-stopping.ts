/** Remembers the parameters with the lowest validation loss, and how long ago that was. */
export class EarlyStopping<Params> {
  readonly trace: number[] = [];
  best?: { step: number; params: Params; loss: number };
  private failures = 0;

  constructor(private readonly patience: number) {}

  record(step: number, params: Params, loss: number): void {
    this.trace.push(loss);
    if (this.best && loss >= this.best.loss) {
      this.failures++;
    } else {
      this.best = { step, params, loss };
      this.failures = 0;
    }
  }

  get exhausted(): boolean {
    return this.failures >= this.patience;
  }
}
