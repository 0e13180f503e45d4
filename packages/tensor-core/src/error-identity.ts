// Recognises an error class of another copy of a package. Two classes are the same when they give
// their errors the same `name`, and so do their parents. A class's own `Function.name` is of no
// use here, because bundlers and minifiers change it.

export interface ErrorClass {
  readonly prototype: Error;
}

/** The key under which every error inherits the `FsviError` class of its own copy. */
export const BASE_CLASS = Symbol.for("fsvi.FsviError");

/**
 * A class may state its errors' name as a static field with this key. Two copies of it then match
 * even if they extend the same copy of `FsviError`, and its constructor is never probed.
 */
const DECLARED_NAME = Symbol.for("fsvi.errorName");

const probedNames = new WeakMap<ErrorClass, string | undefined>();

/** The `name` of a class's errors. It is an instance field, so only an instance can show it. */
function probeName(type: ErrorClass): string | undefined {
  if (Object.hasOwn(type, DECLARED_NAME)) return Reflect.get(type, DECLARED_NAME) as string;
  if (!probedNames.has(type)) {
    try {
      probedNames.set(type, new (type as new () => Error)().name);
    } catch {
      // A constructor that needs its arguments leaves the class without a name.
      probedNames.set(type, undefined);
    }
  }
  return probedNames.get(type);
}

/** The name that a class gives its errors, unless it only inherits one. */
function findOwnName(type: ErrorClass, mayProbe: boolean): string | undefined {
  if (Object.hasOwn(type, DECLARED_NAME)) return probeName(type);
  if (!mayProbe) return undefined;
  const name = probeName(type);
  const inherited = probeName(Object.getPrototypeOf(type) as ErrorClass);
  return inherited !== undefined && name !== inherited ? name : undefined;
}

/** The classes from just below `FsviError` down to `type`. */
function listAncestry(type: ErrorClass): ErrorClass[] {
  if (!type?.prototype || Object.hasOwn(type.prototype, BASE_CLASS)) return [];
  return [...listAncestry(Object.getPrototypeOf(type) as ErrorClass), type];
}

/** Whether `value` is an instance of another copy of `type`, which is or extends `FsviError`. */
export function isInstanceOfCopy(value: unknown, type: ErrorClass): boolean {
  if (typeof value !== "object" || value === null) return false;
  if (!(BASE_CLASS in (Object.getPrototypeOf(value) ?? {}))) return false;
  const expected = listAncestry(type);
  if (expected.length === 0) return true;
  const actual = listAncestry(value.constructor);
  if (actual.length < expected.length) return false;

  // Probing runs users' constructors, which a program with one copy has no reason to put up with.
  const mayProbe = Reflect.get(value, BASE_CLASS) !== Reflect.get(type.prototype, BASE_CLASS);
  return (
    findOwnName(type, mayProbe) !== undefined &&
    expected.every(
      (ancestor, i) => findOwnName(ancestor, mayProbe) === findOwnName(actual[i], mayProbe),
    )
  );
}
