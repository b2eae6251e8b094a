import { join } from 'node:path';
import { acquireEmbeddedServer } from '../../src/runtime/embedded/index.ts';
import { freePorts } from '../../src/runtime/embedded/ports.ts';
import { readSettings } from '../../src/runtime/settings.ts';
import { Postgres } from './postgres.ts';
import type { Sandbox } from './sandbox.ts';

export interface Services {
  postgres: Postgres;
  /** What makes a server one of the replicas. */
  env: NodeJS.ProcessEnv;
}

/**
 * What replicas share, until the sandbox is removed. Temporal is a dev server like the embedded one, but held by this
 * process, which starts it again on its database file whenever it dies.
 */
export async function startServices(sandbox: Sandbox, { fsync = false } = {}): Promise<Services> {
  const { EVERCREW_TEMPORAL_BIN, EVERCREW_TEMPORAL_SOURCE } = process.env;
  const { temporalBin: bin, temporalSource: source } = readSettings({
    EVERCREW_TEMPORAL_BIN,
    EVERCREW_TEMPORAL_SOURCE,
  });
  const { port } = await freePorts(false);
  const dataDir = join(sandbox.dir, '.evercrew');
  const temporal = acquireEmbeddedServer({ dataDir, ui: false, bin, source, preferredPorts: { port, uiPort: 0 } });
  const database = Postgres.start({ fsync });
  sandbox.beforeRemoval(async () => (await temporal).release());
  sandbox.beforeRemoval(async () => (await database).remove());
  const [{ address }, postgres] = await Promise.all([temporal, database]);
  return { postgres, env: { TEMPORAL_ADDRESS: address, EVERCREW_DATABASE_URL: (await postgres.database()).url } };
}
