import { messageOf } from '../../protocol/errors.ts';
import type { Settings } from '../../runtime/settings.ts';
import { connectToServer, settingsFor } from '../client/connect.ts';
import { agentsOf } from '../client/lookups.ts';
import { type Finding, ok, problem } from '../doctor/finding.ts';
import { checkModel, checkModelSetting } from '../doctor/model.ts';
import { checkNode } from '../doctor/node.ts';
import { checkPostgres } from '../doctor/postgres.ts';
import { checkStore } from '../doctor/store.ts';
import { checkTemporal } from '../doctor/temporal.ts';
import { loadEnvFile } from '../env-file.ts';
import { EXIT } from '../exit.ts';
import type { Options } from '../listing/listing.ts';
import { MANIFEST } from '../own-package.ts';
import { print, printJson, reserveStdout } from '../print.ts';
import { plain, red, yellow } from '../style.ts';
import { count, oneLine } from '../text.ts';

const STYLES = {
  ok: { mark: '✓', paint: plain },
  note: { mark: '!', paint: yellow },
  problem: { mark: '✗', paint: red },
};

export async function doctor(module: string | undefined, options: Options): Promise<number> {
  reserveStdout();
  const checks: ({ name: string } & Finding)[] = [];

  /** What a check throws is its finding. One that finds nothing to say is left out. */
  async function check(name: string, run: () => Promise<Finding | undefined>): Promise<void> {
    const finding = await run().catch((error) => problem(messageOf(error)));
    if (!finding) return;
    checks.push({ name, ...finding });
    const { mark, paint } = STYLES[finding.status];
    if (!options.json) print(`${mark} ${name.padEnd(9)} ${oneLine(finding.message, 2000)}`, paint);
  }

  let settings: Settings | undefined;
  await check('Node', async () => checkNode(process.versions.node, MANIFEST.engines.node));
  await check('.env', async () => void loadEnvFile('.'));
  await check('Settings', async () => {
    settings = settingsFor(options);
    return undefined;
  });
  await check('Temporal', async () => settings && checkTemporal(settings));
  await check(
    'Store',
    async () => settings && (settings.databaseUrl ? checkPostgres(settings.databaseUrl) : checkStore(settings.dataDir)),
  );

  if (module === undefined) await check('Model', checkModelSetting);
  else {
    const { findModule } = await import('../modules/find-module.ts');
    const { loadAgents } = await import('../modules/load-agents.ts');
    const { definitionOf } = await import('../../sdk/library/agent.ts');
    const { checkSetUp } = await import('../../core/roles/role.ts');
    await check('Module', async () => {
      for (const agent of (await loadAgents(findModule(module))).agents.map(definitionOf)) {
        for (const [index, model] of agent.models.entries()) {
          await check('Model', async () => {
            if (index === 0) checkSetUp(agent);
            const { status, message } = await checkModel(model);
            return { status, message: `${agent.id}: ${message}` };
          });
        }
      }
      return undefined;
    });
  }

  await check('Server', async () => {
    const server = settings && (await connectToServer(options));
    if (!server) return undefined;
    const online = (await agentsOf(server.client)).filter(({ status }) => status === 'online');
    return ok(`${server.url} answers, with ${count(online.length, 'agent')} online.`);
  });

  const problems = checks.filter(({ status }) => status === 'problem').length;
  if (options.json) printJson({ ok: problems === 0, checks });
  else if (problems > 0)
    print(`\n${count(problems, 'problem')}.${settings ? '' : ' Mend the setting to see the other checks.'}`);
  return problems > 0 ? EXIT.failed : EXIT.ok;
}
