// What can stand between evercrew and Postgres: a network that loses an answer, a pooler, and TLS.

import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, chownSync, existsSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { delimiter, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { DEFAULT_LIMITS } from '../../dist/src/protocol/limits.js';
import { openPostgres } from '../../dist/src/store/postgres.js';
import { Store } from '../../dist/src/store/store.js';
import { Postgres, UNPRIVILEGED } from '../../scripts/harness/postgres.ts';
import { sparePort } from '../support/ports.js';
import { hasPostgres } from '../support/postgres.js';
import { run, until, workspace } from '../support/processes.js';
import { startServer } from '../support/server.js';

const pgbouncer = [...process.env.PATH.split(delimiter), '/usr/sbin']
  .map((folder) => join(folder, 'pgbouncer'))
  .find(existsSync);
if (!pgbouncer && process.env.CI) throw new Error('CI needs PgBouncer installed.');
if (!pgbouncer) console.warn('Skipped: the tests through a pooler. Install PgBouncer.');

describe.runIf(hasPostgres('the tests of connections to Postgres'))('Postgres', () => {
  const folder = workspace({}, afterAll);
  const [key, certificate] = ['key.pem', 'cert.pem'].map((name) => join(folder.dir, name));
  let postgres;
  let port;

  beforeAll(async () => {
    const request = 'req -x509 -newkey rsa:2048 -nodes -subj /CN=db.test'.split(' ');
    execFileSync('openssl', [...request, '-keyout', key, '-out', certificate], { stdio: 'pipe' });
    chmodSync(folder.dir, 0o755);
    if (UNPRIVILEGED) chownSync(key, UNPRIVILEGED.uid, UNPRIVILEGED.gid);
    folder.write('hba.conf', 'local all all trust\nhostssl all all all trust\nhost all test all trust\n');
    port = await sparePort();
    const settings = { ssl: 'on', ssl_key_file: key, ssl_cert_file: certificate, hba_file: `${folder.dir}/hba.conf` };
    postgres = await Postgres.start({ port, settings });
    return () => postgres.remove();
  });

  const urlAt = async (at) => `postgres://test@127.0.0.1:${at}/${(await postgres.database()).name}`;

  async function open(url) {
    const store = await Store.open(await openPostgres(url), DEFAULT_LIMITS);
    onTestFinished(() => store.close());
    return store;
  }

  const erase = ({ db, announce }) => {
    announce('erasures');
    return db.insertInto('erasures').values({ workflow_id: 'w' }).execute();
  };

  /** Resolves once a reader has looked in vain. `found` is then set when the reader is woken and finds the row. */
  async function waitingReader(store) {
    const reader = { looks: 0, found: undefined };
    const probe = ({ db }) =>
      db
        .selectFrom('erasures')
        .selectAll()
        .executeTakeFirst()
        .finally(() => reader.looks++);
    void store.until(['erasures'], probe).then((row) => Object.assign(reader, { found: row.workflow_id }));
    await until(() => reader.looks > 0);
    return reader;
  }

  describe('behind a network that fails', () => {
    /** Passes everything on, but hands the first commit after the statement `after` to `onCommit`. */
    async function relay(onCommit, after = /insert into "erasures"/) {
      let hasFailed = false;
      const server = createServer((client) => {
        const database = connect(port, '127.0.0.1').on('error', () => {});
        database.pipe(client.on('error', () => {}));
        let isDue = false;
        const pass = (bytes) => {
          isDue ||= after.test(bytes);
          if (hasFailed || !isDue || !bytes.includes('commit\0')) return database.write(bytes);
          hasFailed = true;
          database.unpipe(client).resume();
          client.off('data', pass).off('close', hangUp);
          onCommit({ client, commit: () => once(database.end(bytes), 'close') });
        };
        const hangUp = () => database.destroy();
        client.on('data', pass).on('close', hangUp);
      });
      await once(server.listen(0, '127.0.0.1'), 'listening');
      onTestFinished(() => void server.close());
      return urlAt(server.address().port);
    }

    test.each([
      ['breaks', ({ client, commit }) => commit().then(() => client.destroy())],
      ['goes silent', ({ commit }) => commit()],
    ])('a commit wakes its readers though the connection %s before the acknowledgement', async (_how, onCommit) => {
      const store = await open(await relay(onCommit));
      const reader = await waitingReader(store);
      await expect(store.write(erase)).rejects.toMatchObject({ code: 'UNAVAILABLE' });
      await expect.poll(() => reader.found).toBe('w');
      await store.write(({ db }) => db.deleteFrom('erasures').execute());
    });

    test('a skill that must not start twice runs, though the record of its start was not acknowledged', async () => {
      const url = await relay(
        ({ client, commit }) => commit().then(() => client.destroy()),
        /update "calls" set "starts"/,
      );
      const server = await startServer({ env: { EVERCREW_DATABASE_URL: url } });
      const chore = server.stage.chore({ result: 'paid' });
      const play = server.stage.play(chore.callAs('charge'), 'Paid.');
      await (await server.chat()).ask(play.text);
      expect([play.requests[1].results, chore.runs.length]).toEqual([['paid'], 1]);
    });

    test('a commit that arrives after its writer has given up wakes its readers', async () => {
      let commitLate;
      const store = await open(
        await relay(({ client, commit }) => {
          commitLate = commit;
          client.destroy();
        }),
      );
      const reader = await waitingReader(store);
      await expect(store.write(erase)).rejects.toMatchObject({ code: 'UNAVAILABLE' });
      await until(() => reader.looks > 1);
      await commitLate();
      await expect.poll(() => reader.found).toBe('w');
    });
  });

  describe.runIf(pgbouncer)('behind PgBouncer', () => {
    async function pooler(settings) {
      const own = await sparePort();
      folder.write(
        `${own}.ini`,
        `[databases]\n* = host=127.0.0.1 port=${port} user=test\n[pgbouncer]\nauth_type = any\nunix_socket_dir =\n` +
          `listen_addr = 127.0.0.1\nlisten_port = ${own}\n${settings}\n`,
      );
      const running = run(pgbouncer, [`${own}.ini`], { cwd: folder.dir, ...UNPRIVILEGED });
      onTestFinished(() => running.kill('SIGKILL'));
      await until(() => running.stderr.includes('process up') || running.hasExited);
      return urlAt(own);
    }

    test("in session mode, one process hears of another's change", async () => {
      const url = await pooler('pool_mode = session');
      const reader = await waitingReader(await open(url));
      await (await open(url)).write(erase);
      await expect.poll(() => reader.found).toBe('w');
    });

    test.each([
      ['pool_mode = transaction', /PgBouncer.* transaction mode.* session mode/],
      ['pool_mode = statement', /PgBouncer.* session mode/],
      ['pool_mode = session\ndefault_pool_size = 1', /a second connection.* pool/],
    ])('%j is refused at the start', async (settings, message) => {
      const opening = open(await pooler(settings));
      await expect(opening).rejects.toMatchObject({ code: 'SETUP', message: expect.stringMatching(message) });
    });
  });

  describe('with a certificate of its own making', () => {
    test('sslmode=require still checks the certificate, and each thing that the error suggests works', async () => {
      const url = await urlAt(port);
      await expect(open(`${url}?sslmode=require`)).rejects.toThrow(/self.signed.*sslrootcert=.*sslmode=no-verify/);
      const trusting = `${url}?sslrootcert=${certificate}`;
      await expect(open(`${trusting}&sslmode=require`)).rejects.toThrow(/sslmode=verify-ca&uselibpqcompat=true/);
      await open(`${trusting}&sslmode=verify-ca&uselibpqcompat=true`);
      await open(`${url}?sslmode=no-verify`);
    });

    test('a URL without sslmode, or with a file that is missing, is told what to change', async () => {
      const url = await urlAt(port);
      await expect(open(url.replace('test@', 'remote@'))).rejects.toThrow(/no encryption.*sslmode=verify-full/);
      await expect(open(`${url}?sslmode=verify-full&sslrootcert=system`)).rejects.toMatchObject({
        code: 'SETUP',
        message: expect.stringContaining('leave out sslrootcert=system'),
      });
    });
  });
});
