import { createLog } from '../core/telemetry/log.ts';
import { observe } from '../core/telemetry/observe.ts';
import { makeDataFolder } from './data-folder/data-folder.ts';
import { acquireEmbeddedServer, type EmbeddedServer } from './embedded/index.ts';
import { openStore } from './open-store.ts';
import type { Runtime } from './runtime.ts';
import type { Settings } from './settings.ts';

export interface StartOptions {
  /** Used unless `EVERCREW_LOG` is set. */
  logLevel: NonNullable<Settings['logLevel']>;
  /** Receives what a person at the terminal should know, such as how a download is going. */
  onNotice?(line: string): void;
}

/** Opens the store and connects to Temporal, starting the embedded server if no address is set. */
export async function startRuntime(settings: Settings, { logLevel, onNotice }: StartOptions): Promise<Runtime> {
  const log = await createLog(settings.logLevel ?? logLevel);
  const store = await openStore(settings);
  for (const name of settings.webhook?.events ?? []) store.webhookEvents.add(name);
  observe(store, log);
  let embedded: EmbeddedServer | undefined;
  try {
    let { service } = settings;
    let ui = typeof settings.temporalUi === 'string' ? settings.temporalUi : undefined;
    if (!service) {
      makeDataFolder(settings.dataDir);
      embedded = await acquireEmbeddedServer({
        dataDir: settings.dataDir,
        ui: settings.temporalUi !== false,
        bin: settings.temporalBin,
        source: settings.temporalSource,
        onProgress: onNotice,
        onWarning: (message) => log.warn({}, message),
      });
      service = { namespace: embedded.namespace, connection: { address: embedded.address } };
      ui ??= embedded.ui;
    }
    const { Runtime } = await import('./runtime.ts');
    return await Runtime.connect({
      store,
      place: { dataDir: settings.dataDir, databaseUrl: settings.databaseUrl },
      log,
      embedded,
      webhook: settings.webhook,
      retentionMs: settings.retentionMs,
      sharesModelCalls: settings.sharesModelCalls,
      history: settings.history,
      service: { ...service, ui, hidesTexts: !settings.historyText },
      onNotice,
    });
  } catch (error) {
    await embedded?.release();
    await store.close();
    throw error;
  }
}
