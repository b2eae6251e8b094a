import { expect, test } from 'vitest';
import { readSettings } from '../../dist/src/runtime/settings.js';

test('an empty value counts as unset', () => {
  const names = ['EVERCREW_TOKEN', 'EVERCREW_DATA', 'EVERCREW_MAX_STEPS', 'TEMPORAL_ADDRESS', 'EVERCREW_TEMPORAL_UI'];
  expect(readSettings(Object.fromEntries(names.map((name) => [name, ' '])))).toEqual(readSettings({}));
});

test.each([
  [{}, false],
  [{ TEMPORAL_API_KEY: 'key' }, {}],
  [{ TEMPORAL_API_KEY: 'key', TEMPORAL_TLS: 'false' }, false],
  [
    { TEMPORAL_TLS_SERVER_NAME: 'name', TEMPORAL_TLS_SERVER_CA_CERT_DATA: 'ca' },
    { serverNameOverride: 'name', serverRootCACertificate: Buffer.from('ca') },
  ],
])('%j sets TLS as Temporal does', (env, tls) => {
  expect(readSettings({ TEMPORAL_ADDRESS: '127.0.0.1:1', ...env }).service.connection.tls).toEqual(tls);
});

test.each([
  [{ EVERCREW_MAX_STEPS: '1e3' }, 'EVERCREW_MAX_STEPS must be a whole number of at least 1, not "1e3".'],
  [{ EVERCREW_MAX_HISTORY_EVENTS: '5' }, 'at least 30'],
  [{ EVERCREW_TEMPORAL_SOURCE: 'npm' }, 'one of auto, release, pip'],
  [{ EVERCREW_TEMPORAL_UI: 'maybe' }, 'on, off or a URL'],
  [{ EVERCREW_TOKEN: 'two words' }, 'EVERCREW_TOKEN must be ASCII, with no spaces.'],
  [{ EVERCREW_DATABASE_URL: 'mysql://x' }, 'must be a URL such as postgres://'],
  [{ EVERCREW_DATABASE_URL: 'postgres://me:a/b#c@x/db' }, 'percent-encoded'],
  [{ EVERCREW_WEBHOOK_URL: 'app.example.com/hook' }, 'must be an http or https URL'],
  [{ EVERCREW_WEBHOOK_URL: 'http://127.0.0.1' }, 'EVERCREW_WEBHOOK_SECRET must be "whsec_" and at least 16'],
  [
    { EVERCREW_WEBHOOK_URL: 'http://127.0.0.1', EVERCREW_WEBHOOK_SECRET: 'a long phrase that is not base64' },
    'in base64',
  ],
  [
    {
      EVERCREW_WEBHOOK_URL: 'http://127.0.0.1',
      EVERCREW_WEBHOOK_SECRET: 'A'.repeat(32),
      EVERCREW_WEBHOOK_EVENTS: 'end,WorkerDone',
    },
    'names "WorkerDone", but the events are',
  ],
  [{ EVERCREW_PREFIX: "it's" }, 'EVERCREW_PREFIX must be'],
  [{ TEMPORAL_ADDRESS: 'a:1', TEMPORAL_TLS_CLIENT_KEY_DATA: 'k' }, 'must be set together'],
  [
    { TEMPORAL_ADDRESS: 'a:1', TEMPORAL_TLS_SERVER_CA_CERT_PATH: '/no/such' },
    'TEMPORAL_TLS_SERVER_CA_CERT_PATH cannot be read',
  ],
])('%j is refused', (env, message) => {
  expect(() => readSettings(env)).toThrow(message);
});
