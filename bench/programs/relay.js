// The limit for mail: passes each WebSocket frame to the other connections, and stores nothing.
import { WebSocketServer } from 'ws';

const server = new WebSocketServer({ host: '127.0.0.1', port: 0 }, () =>
  console.log(`ws://127.0.0.1:${server.address().port}`),
);
server.on('connection', (from) => {
  from.on('message', (data) => {
    const text = JSON.stringify(JSON.parse(data));
    for (const to of server.clients) if (to !== from) to.send(text);
  });
});
