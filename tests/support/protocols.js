import { join } from 'node:path';
import { ROOT, until } from './processes.js';
import { gate } from './stage.js';
import { credentialOf, OPERATOR_TOKEN } from './users.js';

export const PROTOCOL_CREW = {
  module: join(ROOT, 'tests/fixtures/protocol-crew.js'),
  env: { EVERCREW_TOKEN: OPERATOR_TOKEN },
};

export const headersOf = (user) => ({ authorization: `Bearer ${user ? credentialOf({ user }) : OPERATOR_TOKEN}` });

/** Kills the server with SIGKILL, and starts it again on its port. */
export async function crash(server, whileDown) {
  await server.process.kill('SIGKILL');
  await whileDown?.();
  await server.start(undefined, new URL(server.url).port);
}

/** A model's reply that stops after `first` until `open()` is called. */
export function held(first, rest, more) {
  const { open, opened } = gate();
  async function* text() {
    yield first;
    await opened;
    yield rest;
  }
  return { open, reply: () => ({ text: text(), ...more }) };
}

export const asked = (play, count = 1) => until(() => play.requests.length >= count);
