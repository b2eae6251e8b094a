// Loaded before a server that would listen on every address, and would not say on which port.
import { Server } from 'node:net';

const { listen } = Server.prototype;
Server.prototype.listen = function (port, callback) {
  this.once('listening', () => console.log(`Port ${this.address().port}.`));
  return listen.call(this, Number(port), '127.0.0.1', callback);
};
