// Lets the benchmark drive a peer in a process of its own, at the least cost: each chat is one open WebSocket.
import { once } from 'node:events';
import { WebSocketServer } from 'ws';

export const INSTRUCTIONS = 'Be brief.';
export const LOOK_UP = { name: 'look_up', description: 'Looks a key up.' };
export const lookUp = async ({ key }) => ({ key, value: 1 });

/**
 * `openChat(id)` resolves to `takeTurn(prompt, onText)`, which resolves to how many tools it ran. A failure of either
 * ends the process, and with it the benchmark.
 */
export async function host(openChat) {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  server.on('connection', async (socket, request) => {
    const tell = (news) => socket.send(JSON.stringify(news));
    const takeTurn = await openChat(request.url.slice(1));
    socket.on('message', async (prompt) => {
      let hasText = false;
      const toolsRun = await takeTurn(String(prompt), () => {
        if (!hasText) tell({ kind: 'text' });
        hasText = true;
      });
      tell({ kind: 'end', toolsRun });
    });
    tell({ kind: 'open' });
  });
  await once(server, 'listening');
  console.log(`ws://127.0.0.1:${server.address().port}`);
}
