import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { DatabaseSync } from '@photostructure/sqlite';
import { scriptedModel } from 'evercrew/testing';
import { expect, onTestFinished, test } from 'vitest';
import { checkNode } from '../../dist/src/cli/doctor/node.js';
import { workspace } from '../support/processes.js';
import { startServer } from '../support/server.js';
import { CREW, closedPort, commandIn } from './helpers.js';

async function doctor(folder, env, ...args) {
  const { code, stdout } = await commandIn(folder, env).run(['doctor', '--json', ...args]);
  const { checks } = JSON.parse(stdout);
  return { code, ...Object.fromEntries(checks.map(({ name, status, message }) => [name, `${status}: ${message}`])) };
}

test('on a fresh machine it downloads and writes nothing, and shows no secret', async () => {
  const model = await scriptedModel([]);
  onTestFinished(() => model.close());
  const folder = workspace();
  const { code, stdout, stderr } = await commandIn(folder).run(['doctor'], {
    env: {
      OPENAI_BASE_URL: `${model.baseURL}/secret?key=secret`,
      OPENAI_API_KEY: 'secret',
      EVERCREW_TOKEN: 'secret',
      EVERCREW_TEMPORAL_BIN: '',
      XDG_CACHE_HOME: join(folder.dir, 'cache'),
      PATH: '',
    },
  });

  expect(stdout).toMatch(
    /^✓ Node .*\n! Temporal .*first start downloads it.*\n✓ Store +None yet.*\n. Model .*127\.0\.0\.1/,
  );
  expect(stdout + stderr).not.toContain('secret');
  expect(code).toBe(0);
  expect(model.requests).toEqual([]);
  expect(readdirSync(folder.dir)).toEqual(['node_modules']);
});

test('it passes a running server, its Temporal as a service, its store and its module', async () => {
  const server = await startServer();
  const env = { ...server.stage.env, TEMPORAL_ADDRESS: (await server.get('/healthz')).temporal.address };

  expect(await doctor(server.folder, env, CREW)).toEqual({
    code: 0,
    Node: `ok: ${process.versions.node}`,
    Temporal: expect.stringMatching(/^ok: The service at/),
    Store: expect.stringMatching(/^ok: SQLite at/),
    Model: expect.stringMatching(/^ok: \w+: test-model at/),
    Server: `ok: ${server.url} answers, with 3 agents online.`,
  });
});

test('it finds every problem in one run, each with its mend, and leaves a damaged store as it is', async () => {
  const junk = 'not a database '.repeat(100);
  const folder = workspace({ '.evercrew/evercrew.db': junk, '.env': 'OPENAI_API_KEY secret' });

  expect(await doctor(folder, { EVERCREW_TEMPORAL_BIN: './absent' })).toMatchObject({
    code: 1,
    '.env': expect.stringMatching(/^problem: .*line 1: expected NAME=value/),
    Temporal: expect.stringMatching(/^problem: EVERCREW_TEMPORAL_BIN .* Set it to/),
    Store: expect.stringMatching(/^problem: .*not a database.*Restore/),
    Model: expect.stringMatching(/^problem: .*Set OPENAI_API_KEY/),
  });
  expect(readdirSync(folder.dataDir)).toEqual(['evercrew.db']);
  expect(readFileSync(join(folder.dataDir, 'evercrew.db'), 'utf8')).toBe(junk);
});

test('it reports servers that are away, and a store from a newer version', async () => {
  const folder = workspace({ '.evercrew/evercrew.db': '' });
  const db = new DatabaseSync(join(folder.dataDir, 'evercrew.db'));
  db.exec('pragma journal_mode = wal; create table formats (version integer); insert into formats values (999)');
  db.close();
  const address = `127.0.0.1:${await closedPort()}`;

  expect(await doctor(folder, { TEMPORAL_ADDRESS: address, OPENAI_BASE_URL: `http://${address}/v1` })).toMatchObject({
    code: 1,
    Temporal: expect.stringMatching(/^problem: Cannot reach Temporal/),
    Store: expect.stringMatching(/^problem: .*newer evercrew/),
    Model: expect.stringMatching(/^problem: Cannot connect .*Start that server/),
  });
  expect(readdirSync(folder.dataDir)).toEqual(['evercrew.db']);
});

test("Node's version is compared by number", () => {
  const statuses = ['18.20.8', '20.9.0', '20.19.0', '100.0.0'].map((version) => checkNode(version, '>=20.19.0').status);
  expect(statuses).toEqual(['problem', 'problem', 'ok', 'ok']);
});
