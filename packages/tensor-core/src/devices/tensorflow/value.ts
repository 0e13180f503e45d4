import { timeOperation } from "../../graph/profile";
import type { TensorData } from "../../tensor/dtype";
import type { Shape } from "../../tensor/shape";
import type { Library, TfTensor } from "./library";

/** A tensor's values on the host, on the device or on both. They cross at most once, when first needed. */
export class Value {
  constructor(
    private readonly library: Library,
    private host?: TensorData,
    private device?: TfTensor,
  ) {}

  get isOnDevice(): boolean {
    return this.device !== undefined;
  }

  onHost(): TensorData {
    this.host ??= timeOperation(
      () => "download",
      () => this.library.download(this.device as TfTensor),
    );
    return this.host;
  }

  onDevice(shape: Shape): TfTensor {
    this.device ??= timeOperation(
      () => "upload",
      () => this.library.upload(this.onHost(), shape),
    );
    return this.library.reshape(this.device, shape);
  }

  /** The same values, to be released on their own. */
  share(): Value {
    const { library, host, device } = this;
    return new Value(library, host, device && library.runScoped(() => device));
  }

  release(): void {
    this.device?.dispose();
  }
}

/** A value that outlives its programs. The library frees it. */
export class Constant extends Value {
  constructor(
    private readonly owner: Library,
    private readonly values: TensorData,
  ) {
    super(owner, values);
  }

  override onDevice(shape: Shape): TfTensor {
    return this.owner.reshape(this.owner.constant(this.values, shape), shape);
  }
}

/** Borrows its arguments. The caller releases its results. */
export type Program = (args: readonly Value[]) => Value[];

export function releaseAll(values: Iterable<Value>): void {
  for (const value of values) value.release();
}
