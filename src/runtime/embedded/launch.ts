import { closeSync } from 'node:fs';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import { logFile, openLog, readLog } from './log.ts';
import { prepareNamespace } from './namespace.ts';
import type { Pause } from './pause.ts';
import { HOST, type Ports } from './ports.ts';
import { type ProcessId, seemsRunning, spawnRecorded, stopProcess } from './process.ts';
import { type ServerRecord, writeRecord } from './record.ts';

export interface Launch extends Ports {
  dir: string;
  bin: string;
  /** A name within `dir`. Temporal puts it in a URL, where a `?` or `%` in a full path would be misread. */
  database: string;
  /** Unknown for a database that this launch creates. */
  namespaceId?: string;
  wait: Pause;
  /** Aborted when the holder leaves, after which nothing may be started on its behalf. */
  signal: AbortSignal;
}

/** Something else took a port between our finding it free and the server's binding it. */
export class PortTakenError extends Error {}

const START_TIMEOUT_MS = 60_000;
/** The last is a panic: the server's only report of losing its main port after checking that it was free. */
const PORT_TAKEN = /address already in use|only one usage of each socket|can't set \w+ port|NewHTTPAPIServer\(/i;

/** Without the last, a sync on macOS leaves the data in the disk's cache. */
const PRAGMAS = ['journal_mode=wal', 'synchronous=2', 'fullfsync=1'];
const DYNAMIC_CONFIG = [
  // Together with WAL, these halve an activity's round trip.
  'history.transferProcessorMaxPollRPS=2000',
  'history.timerProcessorMaxPollRPS=2000',
  'system.enableActivityEagerExecution=true',
  'matching.numTaskqueueReadPartitions=1',
  'matching.numTaskqueueWritePartitions=1',
  // By default no timer is shorter than a second, which would stretch every brief timeout and retry.
  'history.timerProcessorMaxTimeShift="50ms"',
  // By default it would keep 128,000 workflows in memory, long after they have gone idle.
  'history.hostLevelCacheMaxSize=2000',
  'history.eventsHostLevelCacheMaxSizeBytes=8000000',
  // Like the UI's news feed, this would call Temporal's own servers.
  'frontend.enableServerVersionCheck=false',
];

function commandOf({ bin, database, port, uiPort }: Launch): [string, ...string[]] {
  return [
    bin,
    ...['server', 'start-dev', '--ip', HOST, '--port', String(port), '--db-filename', database],
    ...(uiPort ? ['--ui-port', String(uiPort), '--ui-disable-news-fetch'] : ['--headless']),
    ...PRAGMAS.flatMap((pragma) => ['--sqlite-pragma', pragma]),
    ...DYNAMIC_CONFIG.flatMap((value) => ['--dynamic-config-value', value]),
  ];
}

function startError({ dir, bin }: Launch, what: string, log: string): EvercrewError {
  const lines = log.split('\n').filter((line) => line.trim());
  const errorLine = lines.findLast((line) => /^(error|panic)/i.test(line)) ?? lines.at(-1);
  return new EvercrewError(
    'SETUP',
    `The Temporal server (${bin}) ${what}${errorLine ? `: ${errorLine.slice(0, 400)}` : ''}\n` +
      `Its log is ${logFile(dir)}. To use another, set EVERCREW_TEMPORAL_BIN or TEMPORAL_ADDRESS.`,
  );
}

async function waitUntilReady(server: ProcessId, launch: Launch): Promise<void> {
  const { dir, port, namespaceId, wait } = launch;
  // The server prints its address once it has bound its ports. Until then, whatever answers there is someone else.
  const banner = new RegExp(`server: +\\S+:${port}\\b`, 'i');
  const deadline = performance.now() + START_TIMEOUT_MS;
  let refusal = '';
  for (;;) {
    const running = seemsRunning(server);
    const log = readLog(dir);
    if (PORT_TAKEN.test(log)) throw new PortTakenError('another program took its port');
    if (!running) throw startError(launch, 'stopped while starting', log);
    if (banner.test(log)) {
      const state = await prepareNamespace(port, namespaceId).catch((error: unknown) => {
        refusal = messageOf(error);
      });
      if (state === 'ready') return;
      if (state === 'stranger') throw new PortTakenError(`another Temporal server answers on port ${port}`);
    }
    if (performance.now() > deadline) throw startError(launch, 'was not ready after 60 s', refusal || log);
    await wait(10);
  }
}

/** Starts one server process and waits until it answers. If this fails, the process is gone. */
export async function launchServer(launch: Launch): Promise<ServerRecord> {
  const { dir, port, uiPort, namespaceId } = launch;
  launch.signal.throwIfAborted();
  const output = openLog(dir);
  let server: ProcessId;
  try {
    const record = (id: ProcessId) => writeRecord(dir, { ...id, port, uiPort });
    server = spawnRecorded(commandOf(launch), { cwd: dir, output, record });
  } finally {
    closeSync(output);
  }
  try {
    // The SDK takes about as long to load as the server to start, so the two overlap.
    await import('@temporalio/worker');
    await waitUntilReady(server, launch);
    launch.signal.throwIfAborted();
    const record = { ...server, port, uiPort, namespaceId };
    writeRecord(dir, record);
    return record;
  } catch (error) {
    await stopProcess(server);
    throw error;
  }
}
