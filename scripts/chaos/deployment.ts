import { randomInt } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { isRunning } from '../../src/runtime/embedded/process.ts';
import type { ServerRecord } from '../../src/runtime/embedded/record.ts';
import type { Postgres } from '../harness/postgres.ts';
import { Sandbox } from '../harness/sandbox.ts';
import { COMMAND, LISTENING } from '../harness/server.ts';
import { startServices } from '../harness/services.ts';
import { startBalancer } from './balancer.ts';
import type { Ledger } from './ledger.ts';
import type { Setup } from './plan.ts';
import { times } from './random.ts';
import { REMOTE } from './script.ts';
import { type Life, Supervised } from './supervised.ts';
import { until } from './until.ts';
import { receiveWebhooks } from './webhooks.ts';

const pathOf = (file: string) => fileURLToPath(new URL(file, import.meta.url));
const JITI = pathOf('../../node_modules/jiti/lib/jiti-cli.mjs');

/** Low, so that workflows continue as new, and idle chats close and start again, in the midst of the faults. */
const LIMITS = { EVERCREW_MAX_HISTORY_EVENTS: '80', EVERCREW_CHAT_IDLE_MS: '1000', EVERCREW_STALLED_READER_MS: '2000' };

/** All the processes of one run. */
export class Deployment {
  readonly sandbox: Sandbox;
  servers: Supervised[] = [];
  /** It runs only while the servers, which are all workers too, are stopped. */
  gateways: Supervised[] = [];
  agents: Supervised[] = [];
  postgres?: Postgres;

  private constructor(modelURL: string, env: NodeJS.ProcessEnv) {
    this.sandbox = new Sandbox({ ...LIMITS, ...env, OPENAI_BASE_URL: modelURL, EVERCREW_TEMPORAL_UI: 'off' });
    this.sandbox.beforeRemoval(() => Promise.all(this.#programs.map((program) => program.end('SIGKILL'))));
  }

  static async start(
    { setup, history }: { setup: Setup; history: string },
    ledger: Ledger,
    modelURL: string,
  ): Promise<Deployment> {
    const deployment = new Deployment(modelURL, { ...(await receiveWebhooks(ledger)), EVERCREW_HISTORY: history });
    const { sandbox } = deployment;
    const services = setup === 'cluster' ? await startServices(sandbox) : undefined;
    deployment.postgres = services?.postgres;
    const serve = [COMMAND, 'serve', pathOf('programs/crew.ts'), '--port', '0'];
    const server = (name: string, ...flags: string[]) => {
      const own = services && { ...services.env, EVERCREW_DATA: name };
      return new Supervised(name, ledger, LISTENING, (env) => sandbox.nodeWith({ ...env, ...own }, ...serve, ...flags));
    };
    deployment.servers = times(services ? 2 : 1, (index) => server(`server-${index + 1}`));
    deployment.gateways = [server('gateway', '--role', 'gateway')];
    const EVERCREW_URL = await startBalancer(() => deployment.anyServer()?.address);
    deployment.agents = REMOTE.map((name) => {
      const args = [JITI, pathOf('programs/remote-agent.ts'), name];
      return new Supervised(name, ledger, /Dialling/, (env) => sandbox.nodeWith({ ...env, EVERCREW_URL }, ...args));
    });
    await Promise.all(deployment.servers.map((server) => server.start()));
    await Promise.all(deployment.agents.map((agent) => agent.start()));
    return deployment;
  }

  /** One that has been ready and is not known to be dead. It may well be frozen. */
  anyServer(): Required<Pick<Life, 'name' | 'address'>> | undefined {
    const ready = [...this.servers, ...this.gateways].flatMap(({ life }) =>
      life?.address ? [{ ...life, address: life.address }] : [],
    );
    return ready[randomInt(ready.length || 1)];
  }

  /** Waits until Temporal's process has answered. */
  temporal(): Promise<ServerRecord> {
    return until(() => {
      const record = this.sandbox.temporal;
      return record?.namespaceId && isRunning(record) ? record : undefined;
    });
  }

  get #programs(): Supervised[] {
    return [...this.servers, ...this.gateways, ...this.agents];
  }
}
