/**
 * A map for short-lived entries. V8 links a busy `Map`'s old tables without clearing them, so
 * deleted values survive until a full collection. Boxing them lets only an empty box survive.
 */
export class ShortLivedEntryMap<Key extends string | number, Value> {
  private readonly boxes = new Map<Key, { value: Value | undefined }>();

  get size(): number {
    return this.boxes.size;
  }

  has(key: Key): boolean {
    return this.boxes.has(key);
  }

  get(key: Key): Value | undefined {
    return this.boxes.get(key)?.value;
  }

  set(key: Key, value: Value): void {
    this.boxes.set(key, { value });
  }

  delete(key: Key): void {
    const box = this.boxes.get(key);
    if (box) {
      box.value = undefined;
      this.boxes.delete(key);
    }
  }

  /** Oldest first. As with a `Map`, entries deleted during iteration are skipped. */
  *values(): Generator<Value> {
    for (const { value } of this.boxes.values()) {
      if (value !== undefined) {
        yield value;
      }
    }
  }
}

/** A `ShortLivedEntryMap` for values that have no key. */
export class ShortLivedEntrySet<Value> {
  private readonly entries = new ShortLivedEntryMap<number, Value>();
  private lastKey = 0;

  get size(): number {
    return this.entries.size;
  }

  /** Returns a function that removes the value. */
  add(value: Value): () => void {
    const key = (this.lastKey += 1);
    this.entries.set(key, value);
    return () => this.entries.delete(key);
  }

  values(): Generator<Value> {
    return this.entries.values();
  }
}
