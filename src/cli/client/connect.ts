/** Decides what a command works on: a named server, the data folder's server, or the folder itself. */
import { existsSync } from 'node:fs';
import { leanFetch } from '../../common/http/request.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { storeFile } from '../../runtime/data-folder/data-folder.ts';
import { announcedServer } from '../../runtime/data-folder/server-record.ts';
import { isSwapping } from '../../runtime/data-folder/swap.ts';
import { readSettings, type Settings } from '../../runtime/settings.ts';
import { createClient } from '../../sdk/client/client.ts';
import { UnreachableError } from '../../sdk/client/errors.ts';
import { exitOnSignal } from '../lifetime.ts';
import { printNote } from '../print.ts';
import { shellWord } from '../text.ts';
import type { Client } from './client.ts';
import { httpClient } from './http.ts';

export interface Target {
  url?: string;
  data?: string;
}

export interface Connection {
  client: Client;
  /** Set if the work is a server's, and so goes on without this process. */
  url?: string;
  close(): Promise<void>;
}

/** Nothing has ever run on the data folder. */
export class NoStore extends EvercrewError {
  constructor(dataDir: string) {
    const advice = 'Run "evercrew chat" or "evercrew serve" first, or say where to look with --data or --url.';
    super('NOT_FOUND', `There is no evercrew data in ${dataDir}. ${advice}`);
  }
}

export function settingsFor({ data }: Target): Settings {
  return readSettings({ ...process.env, ...(data && { EVERCREW_DATA: data }) });
}

/** The options that make another command find the same place, with a space before them. */
export function flagsFor({ url, data }: Target): string {
  return url ? ` --url ${shellWord(url)}` : data ? ` --data ${shellWord(data)}` : '';
}

/** An option wins over the environment, so `--data` overrides `EVERCREW_URL`. */
function namedServer({ url, data }: Target): { url: string; token?: string } | undefined {
  const text = url?.trim() ?? (data ? undefined : process.env.EVERCREW_URL?.trim());
  if (!text) return undefined;
  const refuse = (problem: string) => new EvercrewError('SETUP', `${url ? '--url' : 'EVERCREW_URL'} ${problem}.`);
  const parsed = URL.canParse(text) ? new URL(text) : undefined;
  if (parsed?.protocol !== 'http:' && parsed?.protocol !== 'https:') {
    throw refuse('must be a URL such as http://127.0.0.1:7700');
  }
  if (parsed.username || parsed.password) throw refuse('must hold no password. Put the token in EVERCREW_TOKEN');
  const { token } = readSettings({ EVERCREW_TOKEN: process.env.EVERCREW_TOKEN });
  return { url: parsed.origin + parsed.pathname.replace(/(\/v1)?\/*$/, ''), token };
}

export async function connectToServer(target: Target): Promise<Connection | undefined> {
  const through = (locate: () => string, token?: string) => ({
    client: httpClient(locate, token),
    url: locate(),
    close: async () => {},
  });
  const named = namedServer(target);
  if (named) return through(() => named.url, named.token);

  const { dataDir, token } = settingsFor(target);
  let url = announcedServer(dataDir);
  if (!url) return undefined;
  // A killed server leaves its record behind, and another process may have its pid by now.
  const failure = await createClient({ url, fetch: leanFetch() })
    .health()
    .catch((error: unknown) => error);
  if (failure instanceof UnreachableError) return undefined;
  return through(() => {
    url = announcedServer(dataDir) ?? url;
    return String(url);
  }, token);
}

function assertStore({ databaseUrl, dataDir }: Settings): void {
  if (!databaseUrl && !existsSync(storeFile(dataDir)) && !isSwapping(dataDir)) throw new NoStore(dataDir);
}

/**
 * Works on the data folder directly. It hosts no agent, so the work that it accepts runs only once another process
 * defines that agent.
 */
async function connectToFolder(settings: Settings): Promise<Connection> {
  assertStore(settings);
  const { Session } = await import('../../sdk/library/session.ts');
  const session = new Session({ settings, onNotice: printNote });
  const { ops } = await session.join({ close: async () => {} });
  return { client: ops, close: session.close };
}

export async function withClient<T>(target: Target, work: (client: Client, url?: string) => Promise<T>): Promise<T> {
  exitOnSignal();
  const { client, url, close } = (await connectToServer(target)) ?? (await connectToFolder(settingsFor(target)));
  try {
    return await work(client, url);
  } finally {
    await close();
  }
}

/** With no server, it opens the store alone: Temporal is not started, and EVERCREW_RETENTION is not applied. */
export async function withMaintenance<T>(
  target: Target,
  work: (maintenance: Client['maintenance']) => Promise<T>,
): Promise<T> {
  exitOnSignal();
  const server = await connectToServer(target);
  if (server) return work(server.client.maintenance);
  const settings = settingsFor(target);
  assertStore(settings);
  const { MaintenanceOperations } = await import('../../runtime/operations/maintenance.ts');
  const store = await (await import('../../runtime/open-store.ts')).openStore(settings);
  return work(new MaintenanceOperations(store)).finally(() => store.close());
}
