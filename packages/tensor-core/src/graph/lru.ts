/** A cache that forgets its least recently used entry when full. */
export class Lru<V> {
  private readonly entries = new Map<string, V>();
  private newest?: string;

  constructor(private readonly capacity: number) {}

  get(key: string): V | undefined {
    const value = this.entries.get(key);
    // A Map keeps insertion order, so setting an entry again marks it as the most recent.
    if (value !== undefined && key !== this.newest) this.set(key, value);
    return value;
  }

  set(key: string, value: V): V {
    this.entries.delete(key);
    this.entries.set(key, value);
    this.newest = key;
    if (this.entries.size > this.capacity) {
      this.entries.delete(this.entries.keys().next().value as string);
    }
    return value;
  }
}
