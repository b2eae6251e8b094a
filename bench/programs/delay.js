// Stands in for a network: passes TCP connections on to a Unix socket, with half of a round trip's delay each way.
import { connect, createServer } from 'node:net';

const [path, roundTripMs] = process.argv.slice(2);
const oneWayMs = Number(roundTripMs) / 2;
// Timers count whole milliseconds, so one way gets the odd one.
const DELAYS_MS = [Math.floor(oneWayMs), Math.ceil(oneWayMs)];

function pass(from, to, ms) {
  const later = (act) => (ms > 0 ? setTimeout(act, ms) : act());
  from.on('data', (bytes) => later(() => to.write(bytes)));
  from.on('error', () => {}).on('close', () => later(() => to.destroy()));
}

const server = createServer({ noDelay: true }, (client) => {
  const database = connect(path);
  pass(client, database, DELAYS_MS[0]);
  pass(database, client, DELAYS_MS[1]);
}).listen(0, '127.0.0.1', () => console.log(`port ${server.address().port}.`));
