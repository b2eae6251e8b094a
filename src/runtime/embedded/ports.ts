import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { createServer } from 'node:net';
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

export async function isFree(port: number): Promise<boolean> {
  const server = createServer().listen({ port, host: HOST, exclusive: true });
  try {
    await once(server, 'listening');
    return true;
  } catch {
    return false;
  } finally {
    server.close();
  }
}

/** Picks below the range that the system hands out, where any program might be given the port during a restart. */
async function freePort(except?: number): Promise<number> {
  for (let attempt = 0; attempt < 100; attempt++) {
    const port = randomInt(12_000, 27_000);
    if (port !== except && (await isFree(port))) return port;
  }
  throw new Error(`no port can be opened on ${HOST}`);
}

export async function freePorts(ui: boolean): Promise<Ports> {
  const port = await freePort();
  return { port, uiPort: ui ? await freePort(port) : undefined };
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
    return { port, uiPort: (await isFree(uiPort)) ? uiPort : await freePort(port) };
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
