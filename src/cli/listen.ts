import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer as createHttpServer, type Server } from 'node:http';
import { createServer as createHttpsServer, Server as HttpsServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { EvercrewError, messageOf } from '../protocol/errors.ts';

export function createServer({ tlsCert, tlsKey }: { tlsCert?: string; tlsKey?: string }): Server {
  if (tlsCert === undefined && tlsKey === undefined) return createHttpServer();
  if (tlsCert === undefined || tlsKey === undefined)
    throw new EvercrewError('SETUP', '--tls-cert and --tls-key must be given together.');
  try {
    return createHttpsServer({ cert: readFileSync(tlsCert), key: readFileSync(tlsKey) });
  } catch (error) {
    throw new EvercrewError(
      'SETUP',
      `Cannot use the certificate ${tlsCert} with the key ${tlsKey}: ${messageOf(error)}. Both must be PEM files.`,
    );
  }
}

/** Returns the server's address, as a program on this machine would reach it. */
export async function listen(server: Server, port: number, host: string): Promise<string> {
  // Longer than the idle time of common clients and load balancers, so that they close first.
  server.keepAliveTimeout = 75_000;
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EADDRINUSE') {
      throw new EvercrewError(
        'SETUP',
        `Port ${port} is already in use. Stop what is using it, or choose another with --port.`,
      );
    }
    throw new EvercrewError(
      'SETUP',
      `Cannot listen on ${host}, port ${port}: ${messageOf(error)}. Check --host and --port.`,
    );
  }
  const name = ['0.0.0.0', '::'].includes(host) ? '127.0.0.1' : host.includes(':') ? `[${host}]` : host;
  return `${server instanceof HttpsServer ? 'https' : 'http'}://${name}:${(server.address() as AddressInfo).port}`;
}
