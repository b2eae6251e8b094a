import { mkdirSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import { obtainBinary } from './binary.ts';
import { Holder } from './holder.ts';
import { NAMESPACE } from './namespace.ts';
import type { EmbeddedOptions, EmbeddedServer } from './options.ts';
import { HOST } from './ports.ts';

export { findTemporalBinary, locateTemporalBinary } from './binary.ts';
export { CLI_VERSION } from './cache.ts';
export type { EmbeddedOptions, EmbeddedServer } from './options.ts';

/** What to release if the process exits. It covers a start still under way, for which the caller has no handle. */
const exitHooks = new Set<() => void>();

function runExitHooks(): void {
  for (const hook of exitHooks) hook();
}

function releasers(holder: Holder, { onWarning }: EmbeddedOptions): Pick<EmbeddedServer, 'release' | 'releaseSync'> {
  const warn = (error: unknown) => onWarning?.(`The Temporal server may still be running: ${messageOf(error)}`);
  const forget = () => {
    exitHooks.delete(releaseSync);
    if (exitHooks.size === 0) process.off('exit', runExitHooks);
  };
  function releaseSync(): void {
    try {
      holder.leaveSync();
    } catch (error) {
      warn(error);
    }
    forget();
  }
  if (exitHooks.size === 0) process.on('exit', runExitHooks);
  exitHooks.add(releaseSync);

  let released: Promise<void> | undefined;
  return { release: () => (released ??= holder.leave().catch(warn).finally(forget)), releaseSync };
}

async function acquire(options: EmbeddedOptions): Promise<EmbeddedServer> {
  const binary = await obtainBinary(options);
  const dir = join(options.dataDir, 'temporal');
  mkdirSync(dir, { recursive: true, mode: 0o700 });
  const holder = new Holder(realpathSync(dir), binary, options);
  const { release, releaseSync } = releasers(holder, options);
  try {
    const { port, uiPort } = await holder.join();
    if (options.ui !== (uiPort !== undefined)) {
      const state = uiPort ? 'on' : 'off';
      options.onWarning?.(
        `The Temporal UI stays ${state}, because another program is using this data folder's server.`,
      );
    }
    const ui = uiPort && options.ui ? `http://${HOST}:${uiPort}` : undefined;
    return { address: `${HOST}:${port}`, namespace: NAMESPACE, ui, release, releaseSync };
  } catch (error) {
    await release();
    throw error;
  }
}

/**
 * Takes a share in the data folder's Temporal server, starting it if no other program has. The server is kept running
 * until the last share is released, and does not keep this process alive.
 */
export async function acquireEmbeddedServer(options: EmbeddedOptions): Promise<EmbeddedServer> {
  try {
    return await acquire(options);
  } catch (cause) {
    if (cause instanceof EvercrewError) throw cause;
    throw new EvercrewError(
      'SETUP',
      `Could not start the Temporal server in ${options.dataDir}: ${messageOf(cause)}. ` +
        'It needs a writable folder on a local disk (EVERCREW_DATA), or set TEMPORAL_ADDRESS to use another service.',
      { cause },
    );
  }
}
