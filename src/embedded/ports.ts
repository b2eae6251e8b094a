import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { cacheDirOf } from './cache.ts';
import { isHeld, type Lock, shareLock } from './lock.ts';
import type { EmbeddedOptions } from './options.ts';

export const HOST = '127.0.0.1';

export interface Ports {
  port: number;
  uiPort: number | undefined;
}

const preferredBy = (options: EmbeddedOptions) => options.preferredPorts ?? { port: 7233, uiPort: 8233 };

/** Binds the ports, all at once so that each 0 yields a different one, and lets them go. Nothing if one is taken. */
async function tryPorts(ports: number[]): Promise<number[] | undefined> {
  const servers = ports.map((port) => createServer().listen({ port, host: HOST, exclusive: true }));
  const outcomes = await Promise.allSettled(servers.map((server) => once(server, 'listening')));
  const bound = outcomes.every(({ status }) => status === 'fulfilled')
    ? servers.map((server) => (server.address() as AddressInfo).port)
    : undefined;
  for (const server of servers) server.close();
  return bound;
}

export async function isFree(port: number): Promise<boolean> {
  return (await tryPorts([port])) !== undefined;
}

export async function freePorts(ui: boolean): Promise<Ports> {
  const [port, uiPort] = (await tryPorts(ui ? [0, 0] : [0])) ?? [];
  if (!port) throw new Error(`no port can be opened on ${HOST}`);
  return { port, uiPort };
}

/**
 * A holder's claim on the preferred port. While a server starts or restarts its port looks free, and if another data
 * folder took it then, the first folder's clients would reconnect to the wrong server. Claims are advisory: without a
 * writable cache folder there are none.
 */
export class PortClaim {
  readonly #options: EmbeddedOptions;
  #lock: Lock | undefined;

  constructor(options: EmbeddedOptions) {
    this.#options = options;
  }

  /** The preferred ports, claimed, if they are to be had; otherwise free ones. */
  async choose(): Promise<Ports> {
    const { ui } = this.#options;
    const { port, uiPort } = preferredBy(this.#options);
    if (!(await isFree(port)) || this.#withFile(isHeld)) return freePorts(ui);
    this.hold(port);
    if (!ui) return { port, uiPort: undefined };
    return { port, uiPort: (await isFree(uiPort)) ? uiPort : (await freePorts(false)).port };
  }

  /** Claims `port` if it is the preferred one, and otherwise gives up any claim. */
  hold(port: number): void {
    if (port === preferredBy(this.#options).port) this.#lock ??= this.#withFile(shareLock);
    else this.release();
  }

  release(): void {
    this.#lock?.release();
    this.#lock = undefined;
  }

  #withFile<T>(use: (file: string) => T): T | undefined {
    try {
      const folder = cacheDirOf(this.#options);
      mkdirSync(folder, { recursive: true });
      return use(join(folder, `port-${preferredBy(this.#options).port}.lock`));
    } catch {
      return undefined;
    }
  }
}
