import { existsSync, readdirSync, readFileSync, readlinkSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import {
  acquire,
  isAlive,
  newOptions,
  occupy,
  realCli,
  recordOf,
  serverFile,
  startWorkflow,
  statusOf,
  tempFolder,
  writeScript,
} from './helpers.js';

const addressOf = ({ preferredPorts }) => `127.0.0.1:${preferredPorts.port}`;

test('a first start serves on the preferred ports, with the UI and 30 days of retention', async () => {
  const options = { ...(await newOptions()), ui: true };
  options.dataDir = join(options.dataDir, 'an odd name?%20é');
  const server = await acquire(options);

  expect(server).toMatchObject({ address: addressOf(options), namespace: 'default', warnings: [] });
  expect(server.ui).toBe(`http://127.0.0.1:${options.preferredPorts.uiPort}`);
  // The UI dials the server before that listens, and dials again a second later.
  await expect
    .poll(async () => (await fetch(`${server.ui}/api/v1/namespaces/default`)).json())
    .toMatchObject({ config: { workflowExecutionRetentionTtl: `${30 * 24 * 60 * 60}s` } });
  expect(statSync(serverFile(options, '')).mode & 0o777).toBe(0o700);

  await server.release();
  expect(isAlive(recordOf(options).pid)).toBe(false);
});

test.runIf(process.platform === 'linux')(
  'the server is tuned, listens only on loopback and is told no secrets',
  async () => {
    vi.stubEnv('OPENAI_API_KEY', 'model-secret');
    vi.stubEnv('TEMPORAL_API_KEY', 'temporal-secret');
    onTestFinished(() => vi.unstubAllEnvs());
    const options = { ...(await newOptions()), ui: true };
    await acquire(options);
    const proc = `/proc/${recordOf(options).pid}`;

    expect(readFileSync(`${proc}/environ`, 'utf8')).not.toMatch(/model-secret|temporal-secret/);
    expect(readFileSync(`${proc}/cmdline`, 'utf8').split('\0')).toEqual(
      expect.arrayContaining([
        'synchronous=2',
        'fullfsync=1',
        'frontend.enableServerVersionCheck=false',
        '--ui-disable-news-fetch',
      ]),
    );
    expect(existsSync(serverFile(options, 'temporal.db-wal'))).toBe(true);
    expect(new Set(listeningHosts(proc))).toEqual(new Set(['0100007F']));
  },
);

/** The hosts of a process's listening sockets, in the kernel's notation, where 127.0.0.1 is 0100007F. */
function listeningHosts(proc) {
  const targets = readdirSync(`${proc}/fd`).map((fd) => {
    try {
      return readlinkSync(`${proc}/fd/${fd}`);
    } catch {
      return 'closed meanwhile';
    }
  });
  return [`${proc}/net/tcp`, `${proc}/net/tcp6`]
    .filter(existsSync)
    .flatMap((table) => readFileSync(table, 'utf8').split('\n'))
    .map((line) => line.trim().split(/\s+/))
    .filter((fields) => fields[3] === '0A' && targets.includes(`socket:[${fields[9]}]`))
    .map((fields) => fields[1].split(':')[0]);
}

test('busy preferred ports give way to free ones', async () => {
  const options = { ...(await newOptions()), ui: true };
  await occupy(options.preferredPorts.uiPort);
  const first = await acquire(options);
  expect(first.address).toBe(addressOf(options));
  expect((await fetch(first.ui)).status).toBe(200);
  await startWorkflow(first.address, 'kept');
  await first.release();

  await occupy(options.preferredPorts.port);
  const second = await acquire(options);
  expect(second.address).not.toBe(addressOf(options));
  expect(await statusOf(second.address, 'kept')).toBe('RUNNING');
});

test.each([
  ['that share a cache', false],
  ['that cannot see each other’s claims', true],
])('data folders %s start at the same moment, each with its own server', async (_, apart) => {
  const shared = await newOptions();
  const folders = [];
  for (let count = 0; count < 3; count++) {
    const { dataDir, cacheDir } = await newOptions();
    folders.push({ ...shared, dataDir, ...(apart && { cacheDir }) });
  }
  // With the databases made beforehand, all three reach for the port together.
  for (const server of await Promise.all(folders.map(acquire))) await server.release();
  const servers = await Promise.all(folders.map(acquire));

  expect(new Set(servers.map(({ address }) => address)).size).toBe(3);
  // An id can be started only once on one server.
  for (const { address } of servers) await startWorkflow(address, 'same-id');
  expect(servers.flatMap(({ warnings }) => warnings)).toEqual([]);
});

test('a server that fails to start is explained in its own words, and leaves no database', async () => {
  const options = await newOptions();
  const script = `[ "$1" = --version ] && exec '${await realCli()}' "$@"\necho 'Error: the disk is full' >&2; exit 1`;
  const bin = writeScript(join(tempFolder(), 'temporal'), script);

  await expect(acquire({ ...options, bin })).rejects.toMatchObject({
    code: 'SETUP',
    message: expect.stringMatching(/stopped while starting: Error: the disk is full\nIts log is .*server\.log/),
  });
  expect(existsSync(serverFile(options, 'temporal.db'))).toBe(false);
});

test('a data folder that cannot be made is explained', async () => {
  const options = await newOptions();
  writeFileSync(options.dataDir, 'a file');
  await expect(acquire(options)).rejects.toMatchObject({
    code: 'SETUP',
    message: expect.stringContaining('EVERCREW_DATA'),
  });
});
