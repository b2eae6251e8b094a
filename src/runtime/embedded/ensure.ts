import { EvercrewError } from '../../protocol/errors.ts';
import type { TemporalBinary } from './binary.ts';
import {
  backUpForVersion,
  checkpointDatabase,
  DATABASE,
  DRAFT_DATABASE,
  hasDatabase,
  publishDraft,
  removeDatabase,
} from './database.ts';
import { launchServer, PortTakenError } from './launch.ts';
import { prepareNamespace } from './namespace.ts';
import type { Pause } from './pause.ts';
import { freePorts, isFree, type PortClaim, type Ports } from './ports.ts';
import { isRunning, stopProcess } from './process.ts';
import { readRecord, type ServerRecord } from './record.ts';

export interface EnsureOptions {
  dir: string;
  binary: TemporalBinary;
  ui: boolean;
  /** Where live holders expect the server. With none, it may go anywhere. */
  pinned: Ports | undefined;
  claim: PortClaim;
  wait: Pause;
  signal: AbortSignal;
  warn: (message: string) => void;
}

const PORT_ATTEMPTS = 5;

async function isHealthy(server: ServerRecord, wait: Pause): Promise<boolean> {
  // One that never answered was cut off while starting, perhaps on a draft database.
  if (!server.namespaceId) return false;
  // A second try, because a call also times out when it is this process that is busy.
  for (let attempt = 0; attempt < 2 && isRunning(server); attempt++) {
    const state = await prepareNamespace(server.port, server.namespaceId).catch(() => undefined);
    if (state) return state === 'ready';
    await wait(100);
  }
  return false;
}

async function retryingPorts<T>(start: (attempt: number) => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await start(attempt);
    } catch (error) {
      if (!(error instanceof PortTakenError) || attempt === PORT_ATTEMPTS) throw error;
    }
  }
}

/** Has a throwaway server set up a draft. The real one then starts with the longer retention already in force. */
async function createDatabase({ dir, binary, wait, signal }: EnsureOptions): Promise<void> {
  const server = await retryingPorts(async () => {
    removeDatabase(dir, DRAFT_DATABASE);
    const ports = await freePorts(false);
    return launchServer({ dir, bin: binary.path, database: DRAFT_DATABASE, wait, signal, ...ports });
  });
  await stopProcess(server);
  publishDraft(dir, binary.version);
}

async function choosePorts({ pinned, claim, ui, warn }: EnsureOptions, attempt: number): Promise<Ports> {
  if (!pinned) return attempt === 1 ? claim.choose() : freePorts(ui);
  const { port, uiPort } = pinned;
  if (!(await isFree(port))) {
    throw new EvercrewError(
      'SETUP',
      `The Temporal server has stopped, and another program has taken its port, ${port}. ` +
        'Stop that program, or stop every program that uses this data folder and start again.',
    );
  }
  if (!uiPort || (await isFree(uiPort))) return { port, uiPort };
  warn(`Another program has taken port ${uiPort}, so the Temporal server restarts without its UI.`);
  return { port, uiPort: undefined };
}

async function startServer(options: EnsureOptions): Promise<ServerRecord> {
  const { dir, binary, wait, signal } = options;
  if (!hasDatabase(dir)) await createDatabase(options);
  const namespaceId = checkpointDatabase(dir, DATABASE);
  const backup = backUpForVersion(dir, binary.version);
  if (backup)
    options.warn(`Temporal CLI ${binary.version} opens another version's database. A backup is at ${backup}.`);
  return retryingPorts(async (attempt) => {
    const ports = await choosePorts(options, attempt);
    return launchServer({ dir, bin: binary.path, database: DATABASE, namespaceId, wait, signal, ...ports });
  });
}

/** Adopts the folder's server if it is healthy, and otherwise starts one. The caller holds the folder's lock. */
export async function ensureServer(options: EnsureOptions): Promise<ServerRecord> {
  const last = readRecord(options.dir);
  if (last && isRunning(last)) {
    const suits = options.pinned !== undefined || options.ui === (last.uiPort !== undefined);
    if (suits && hasDatabase(options.dir) && (await isHealthy(last, options.wait))) return last;
    await stopProcess(last);
    if (isRunning(last)) {
      throw new EvercrewError(
        'SETUP',
        `An earlier Temporal server, process ${last.pid}, still has ${options.dir} open. End it and try again.`,
      );
    }
  }
  return startServer(options);
}
