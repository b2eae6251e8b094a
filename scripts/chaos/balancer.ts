import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { pipeline } from 'node:stream';

/** One address that lasts, for the remote agents. Each connection goes to whichever server `choose` names. */
export async function startBalancer(choose: () => string | undefined): Promise<string> {
  const server = createServer({ noDelay: true }, (socket) => {
    const url = choose();
    if (!url) return void socket.destroy();
    const upstream = connect({ host: '127.0.0.1', port: Number(new URL(url).port), noDelay: true });
    pipeline(socket, upstream, socket, () => {});
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}
