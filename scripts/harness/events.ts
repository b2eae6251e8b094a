import { EventEmitter, once } from 'node:events';
import type { StreamEvent } from 'evercrew';

/** It only ends a hang. */
const PATIENCE_MS = 60_000;

type Named<Name> = Extract<StreamEvent, { name: Name }>;

/** A reader of server-sent events that keeps them all, and can go on from its last one at another address. */
export class EventLog {
  readonly events: StreamEvent[] = [];
  readonly #changes = new EventEmitter();
  #connection?: AbortController;

  async connect(url: string): Promise<void> {
    this.close();
    this.#connection = new AbortController();
    const lastId = this.events.findLast(({ id }) => id !== undefined)?.id ?? 0;
    const { ok, status, body } = await fetch(url, {
      headers: { 'last-event-id': String(lastId) },
      signal: this.#connection.signal,
    });
    if (!ok || !body) throw new Error(`GET ${url} gave ${status}.`);
    // A broken connection shows as an event that never comes.
    this.#read(body).catch(() => {});
  }

  /** Waits for the first event with this name that passes the test, whether it has come already or not. */
  async find<Name extends StreamEvent['name']>(
    name: Name,
    test: (event: Named<Name>) => boolean = () => true,
  ): Promise<Named<Name>> {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    for (;;) {
      const found = this.named(name).find(test);
      if (found) return found;
      await once(this.#changes, 'event', { signal }).catch(() => {
        throw new Error(`The "${name}" event did not come within ${PATIENCE_MS / 1000} s.`);
      });
    }
  }

  named<Name extends StreamEvent['name']>(name: Name): Named<Name>[] {
    return this.events.filter((event): event is Named<Name> => event.name === name);
  }

  close(): void {
    this.#connection?.abort();
  }

  async #read(body: ReadableStream<Uint8Array>): Promise<void> {
    for await (const event of eventsIn(body)) {
      this.events.push(event);
      this.#changes.emit('event');
    }
  }
}

/** The server-sent events in a response's body. One that is cut off is left out. */
export async function* eventsIn(body: ReadableStream<Uint8Array>): AsyncGenerator<StreamEvent> {
  let rest = '';
  for await (const text of body.pipeThrough(new TextDecoderStream())) {
    // Searching all of a long frame again for each of its pieces would take seconds.
    if (!text.includes('\n')) {
      rest += text;
      continue;
    }
    const frames = (rest + text).split('\n\n');
    rest = frames.pop() ?? '';
    for (const frame of frames) {
      const field = (name: string) =>
        frame
          .split('\n')
          .find((line) => line.startsWith(`${name}: `))
          ?.slice(name.length + 2);
      const [id, name, data] = ['id', 'event', 'data'].map(field);
      if (data) yield { id: id && Number(id), name, data: JSON.parse(data) } as StreamEvent;
    }
  }
}
