/** Finds a value again for as long as something else holds it. It keeps nothing alive itself, so it needs no limit. */
export class WeakCache<Key, Value extends object> {
  readonly #values = new Map<Key, WeakRef<Value>>();
  readonly #collected = new FinalizationRegistry<Key>((key) => {
    if (!this.get(key)) this.#values.delete(key);
  });

  get(key: Key): Value | undefined {
    return this.#values.get(key)?.deref();
  }

  getOrCreate(key: Key, create: () => Value): Value {
    const found = this.get(key);
    if (found) return found;
    const value = create();
    this.#values.set(key, new WeakRef(value));
    this.#collected.register(value, key);
    return value;
  }
}

/** Gives each owner, such as a store, a cache of its own. */
export function weakCacheOfEach<Key, Value extends object>(): (owner: object) => WeakCache<Key, Value> {
  const caches = new WeakMap<object, WeakCache<Key, Value>>();
  return (owner) => {
    const cache = caches.get(owner) ?? new WeakCache();
    caches.set(owner, cache);
    return cache;
  };
}
