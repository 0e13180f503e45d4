import { z } from "zod";
import { OptionError } from "../errors";
import type { Json } from "./parse";

/** A part as plain data: its type, and the options of the function that makes it. */
export interface Description {
  readonly type: string;
  readonly [option: string]: Json | undefined;
}

/**
 * A part of a method, such as a network or kernel. An option that takes one also takes its
 * {@link Description} or just its type, which is how command lines and saved models name parts.
 */
export interface Component<Kind extends string> {
  /** The family that it belongs to. */
  readonly kind: Kind;
  /** What rebuilds it. */
  toJSON(): Description;
}

/** The schema of an option that takes a part of one kind. */
export type ComponentSchema<T> = z.ZodType<T, T | Description | string>;

export function component<Kind extends string>(
  kind: Kind,
  type: string,
  options: object,
): Component<Kind> {
  return { kind, toJSON: () => JSON.parse(JSON.stringify({ type, ...options })) as Description };
}

/** `factories` is a function so that parts which contain parts can refer to their own schema. */
export function componentSchema<T extends Component<string>>(
  kind: T["kind"],
  factories: () => Record<string, (options: never) => T>,
): ComponentSchema<T> {
  return z.custom<T | Description | string>().transform((value, context): T => {
    const refuse = (message: string) => (context.addIssue(message), z.NEVER);
    const fields = (typeof value === "string" ? { type: value } : Object(value)) as Record<
      string,
      unknown
    >;
    if (fields.kind === kind && typeof fields.toJSON === "function") return value as T;

    const { type, ...options } = fields;
    const known = factories();
    if (typeof type !== "string" || !Object.hasOwn(known, type)) {
      const found =
        typeof value === "function"
          ? "a function that was not called"
          : fields.kind
            ? `a ${fields.kind}`
            : JSON.stringify(type ?? value);
      return refuse(`expected a ${kind} (${Object.keys(known).join(", ")}), not ${found}`);
    }
    try {
      return known[type](options as never);
    } catch (error) {
      if (error instanceof OptionError) return refuse(error.message.replace(/\.$/, ""));
      throw error;
    }
  });
}
