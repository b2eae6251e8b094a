import { fileURLToPath } from 'node:url';
import { Client, Connection } from '@temporalio/client';
import type { Program } from './program.ts';
import type { Sandbox } from './sandbox.ts';

export const COMMAND = fileURLToPath(new URL('../../dist/src/cli/main.js', import.meta.url));
export const LISTENING = /(?<=listening on )http:\S+(?=\s)/;

/** It only ends a hang. */
const PATIENCE_MS = 60_000;

interface Health {
  temporal: { address: string; namespace: string; ui?: string };
}

/** `evercrew serve` as a process of its own, with default settings on a free port. */
export class Server {
  readonly program: Program;
  readonly url: string;

  private constructor(program: Program, url: string) {
    this.program = program;
    this.url = url;
  }

  /** Resolves once the server says that it can accept work. */
  static async start(sandbox: Sandbox, module: URL): Promise<Server> {
    const program = sandbox.node(COMMAND, 'serve', fileURLToPath(module), '--port', '0');
    const server = new Server(program, await program.printed(LISTENING));
    await server.health();
    return server;
  }

  get<Reply>(path: string): Promise<Reply> {
    return this.#request('GET', path);
  }

  post<Reply>(path: string, body: object = {}): Promise<Reply> {
    return this.#request('POST', path, JSON.stringify(body));
  }

  put<Reply>(path: string, body: object): Promise<Reply> {
    return this.#request('PUT', path, JSON.stringify(body));
  }

  health(): Promise<Health> {
    return this.get('/healthz');
  }

  /** Asks the Temporal server itself, with no evercrew in between. */
  async withTemporal<Result>(use: (client: Client) => Promise<Result>): Promise<Result> {
    const { address, namespace } = (await this.health()).temporal;
    const connection = await Connection.connect({ address });
    return use(new Client({ connection, namespace })).finally(() => connection.close());
  }

  async #request<Reply>(method: string, path: string, body?: string): Promise<Reply> {
    const response = await fetch(this.url + path, { method, body, signal: AbortSignal.timeout(PATIENCE_MS) });
    const text = await response.text();
    if (!response.ok) throw new Error(`${method} ${path} gave ${response.status}: ${text}`);
    return JSON.parse(text);
  }
}
