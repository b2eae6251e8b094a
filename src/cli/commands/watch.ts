import { relative, resolve } from 'node:path';
import { localImports } from '../../common/files/local-imports.ts';
import { EXIT } from '../exit.ts';
import { stopRequested } from '../lifetime.ts';
import { findModule } from '../modules/find-module.ts';
import { printNote } from '../print.ts';
import { nextChange } from '../watch/changes.ts';
import { ServerProcess } from '../watch/server-process.ts';
import type { ServeOptions } from './serve.ts';

/** Serves from a child process, and replaces it after each edit, but only with one whose module has loaded. */
export async function watch(given: string | undefined, options: ServeOptions): Promise<number> {
  const module = findModule(given);
  const { port: firstPort, host, role, data, agents, access, tlsCert, tlsKey } = options;
  const flags = Object.entries({
    port: firstPort,
    host,
    role,
    data,
    agents,
    access,
    'tls-cert': tlsCert,
    'tls-key': tlsKey,
  });
  const args = [...flags.flatMap(([flag, value]) => (value === undefined ? [] : `--${flag}=${value}`)), '--', module];
  const running = new Set<ServerProcess>();
  let serving: ServerProcess | undefined;
  let port: number | undefined;
  let isStopping = false;

  async function reload(changed: Promise<string>): Promise<void> {
    const next = new ServerProcess(args);
    running.add(next);
    void next.exited.then(() => running.delete(next));
    // A newer edit also ends a module that hangs while it loads.
    const outcome = await Promise.race([next.loaded, changed]);
    if (typeof outcome === 'string' || isStopping) return next.stop();
    if (!outcome)
      return printNote(`${serving ? 'The last working version is still serving. ' : ''}Waiting for a change.`);

    const last = serving;
    serving = next;
    await last?.stop();
    if (isStopping) return;
    void next.exited.then(() => {
      if (serving !== next || isStopping || port === undefined) return;
      serving = undefined;
      printNote('The server has stopped. Waiting for a change.');
    });
    port = (await next.takeOver({ port })) ?? port;
  }

  async function reloadOnChanges(): Promise<number> {
    while (!isStopping) {
      // Watched from before the module is read, so that no edit falls between the two.
      const changed = nextChange([
        ...localImports(module).files,
        resolve('.env'),
        ...(access ? [resolve(access)] : []),
      ]);
      await reload(changed);
      // The module works but could never be served, as on a busy port. No edit would mend that.
      if (serving && port === undefined) break;
      printNote(`${relative('.', await changed)} changed.`);
    }
    return EXIT.failed;
  }

  const code = await Promise.race([stopRequested().then(() => EXIT.ok), reloadOnChanges()]);
  isStopping = true;
  await Promise.all([...running].map((server) => server.stop()));
  return code;
}
