import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';

/** A free port that neither the system nor an embedded server would pick meanwhile, so it is free after a restart too. */
export async function sparePort() {
  for (;;) {
    const port = randomInt(27_100, 32_100);
    const server = createServer().listen(port, '127.0.0.1');
    try {
      await once(server, 'listening');
    } catch (error) {
      if (error.code === 'EADDRINUSE') continue;
      throw error;
    }
    await once(server.close(), 'close');
    return port;
  }
}
