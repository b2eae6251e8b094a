import { fileURLToPath } from 'node:url';
import type { Program } from '../scripts/harness/program.ts';
import { Sandbox } from '../scripts/harness/sandbox.ts';
import { Server } from '../scripts/harness/server.ts';
import type { Field } from './comparison.ts';
import { bareLoop, overHttp } from './contenders.ts';
import { startPeer } from './peers.ts';

const programURL = (name: string) => new URL(`./programs/${name}`, import.meta.url);

/** What one measure works with: a model process, and empty folders that are set to use it. */
export class Rig {
  readonly model: Program;
  readonly modelURL: string;
  readonly #hasPeers: boolean;
  readonly #modelSandbox: Sandbox;
  readonly #sandboxes: Sandbox[] = [];

  private constructor(modelSandbox: Sandbox, model: Program, modelURL: string, hasPeers: boolean) {
    this.#hasPeers = hasPeers;
    this.#modelSandbox = modelSandbox;
    this.model = model;
    this.modelURL = modelURL;
  }

  static async start({ peers = false } = {}): Promise<Rig> {
    const sandbox = new Sandbox();
    const model = sandbox.node(fileURLToPath(programURL('model.js')));
    return new Rig(sandbox, model, await model.printed(/http:\S+(?=\n)/), peers);
  }

  sandbox(env: NodeJS.ProcessEnv = {}): Sandbox {
    const sandbox = new Sandbox({ ...env, OPENAI_BASE_URL: this.modelURL });
    this.#sandboxes.push(sandbox);
    return sandbox;
  }

  serve(sandbox = this.sandbox()): Promise<Server> {
    return Server.start(sandbox, programURL('agent.ts'));
  }

  /** Those who take part in a comparison. The plugin uses the very Temporal server that evercrew has started. */
  async field(server: Server): Promise<Field> {
    const field = { evercrew: overHttp(server), bare: bareLoop(this.modelURL) };
    if (!this.#hasPeers) return field;
    const { address, namespace } = (await server.health()).temporal;
    const [plugin, langgraph, mastra] = await Promise.all([
      startPeer(this.sandbox(), 'plugin.js', address, namespace),
      startPeer(this.sandbox(), 'langgraph.js'),
      startPeer(this.sandbox(), 'mastra.js'),
    ]);
    return { ...field, plugin, langgraph, mastra };
  }

  /** Runs one of the programs from start to exit, and gives what it printed. */
  async run(name: string, sandbox = this.#modelSandbox): Promise<string> {
    const program = sandbox.node(fileURLToPath(programURL(name)));
    if ((await program.exited) !== 0) throw new Error(`${name} failed:\n${program.output}`);
    return program.output;
  }

  async close(): Promise<void> {
    await Promise.all([...this.#sandboxes, this.#modelSandbox].map((sandbox) => sandbox.remove()));
  }
}
