/** A cache that forgets its least recently used entry when full. */
export class Lru<V> {
  private readonly entries = new Map<string, V>();
  private newest?: string;

  constructor(private readonly capacity: number) {}

  get(key: string): V | undefined {
    const value = this.entries.get(key);
    return value === undefined || key === this.newest ? value : this.set(key, value);
  }

  set(key: string, value: V): V {
    this.entries.delete(key);
    this.entries.set((this.newest = key), value);
    if (this.entries.size > this.capacity) {
      this.entries.delete(this.entries.keys().next().value as string);
    }
    return value;
  }
}
