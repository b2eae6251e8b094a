import { until } from './processes.js';

/** Reads server-sent events as a well-behaved client does. `connect()` resumes after the last id that it has seen. */
export function eventStream(url, headers = {}) {
  let connection;
  const stream = {
    events: [],
    isOpen: false,
    /** What a reader would show of each turn. */
    texts: new Map(),
    /** What it showed when each turn ended. */
    textsAtEnd: new Map(),
    named: (name) => stream.events.filter((event) => event.name === name).map((event) => event.data),
    /** Waits for an event, and returns its data. */
    next: (name, test = () => true) => until(() => stream.named(name).find(test)),
    close: () => connection?.abort(),

    async connect() {
      stream.close();
      const own = new AbortController();
      connection = own;
      const lastId = stream.events.findLast((event) => event.id !== undefined)?.id;
      const response = await fetch(url(), {
        headers: { ...headers, ...(lastId && { 'last-event-id': lastId }) },
        signal: own.signal,
      });
      if (!response.ok) throw new Error(`${response.status} ${await response.text()}`);
      stream.isOpen = true;
      read(response, own.signal)
        .catch(() => {})
        .finally(() => {
          if (connection === own) stream.isOpen = false;
        });
      return stream;
    },
  };

  async function read(response, signal) {
    let rest = '';
    for await (const text of response.body.pipeThrough(new TextDecoderStream())) {
      const frames = (rest + text).split('\n\n');
      rest = frames.pop();
      for (const frame of frames) if (!signal.aborted && !frame.startsWith(':')) take(frame);
    }
  }

  function take(frame) {
    const fields = Object.fromEntries(
      frame.split('\n').map((line) => [line.slice(0, line.indexOf(':')), line.slice(line.indexOf(':') + 2)]),
    );
    const event = { id: fields.id && Number(fields.id), name: fields.event, data: JSON.parse(fields.data) };
    const { turnId, text } = event.data;
    if (event.name === 'content') stream.texts.set(turnId, (stream.texts.get(turnId) ?? '') + text);
    if (event.name === 'reset') stream.texts.set(turnId, text);
    if (event.name === 'end') stream.textsAtEnd.set(turnId, stream.texts.get(turnId) ?? '');
    stream.events.push(event);
  }

  return stream;
}
