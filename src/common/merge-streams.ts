/** Asks each source for its next value only once the last has been taken, so a slow reader costs no memory. */
export async function* merge<T>(sources: AsyncIterator<T>[]): AsyncGenerator<T> {
  const settled: [AsyncIterator<T>, Promise<IteratorResult<T>>][] = [];
  let wake = () => {};
  // `Promise.race` would leave a reaction on a quiet source for every value of a busy one.
  const pull = (source: AsyncIterator<T>) => {
    const next = source.next();
    const arrive = () => {
      settled.push([source, next]);
      wake();
    };
    next.then(arrive, arrive);
  };
  try {
    for (const source of sources) pull(source);
    for (let open = sources.length; open > 0; ) {
      const [source, next] = settled.shift() ?? [];
      if (!source || !next) {
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
        continue;
      }
      const result = await next;
      if (result.done) open--;
      else {
        yield result.value;
        pull(source);
      }
    }
  } finally {
    for (const source of sources) source.return?.().catch(() => {});
  }
}
