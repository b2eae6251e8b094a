import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { WebSocket } from 'ws';
import { HEARTBEAT_MS } from '../../protocol/swarm.ts';
import { cut } from '../../protocol/text.ts';
import { SwarmError } from './errors.ts';
import type { Endpoint, Transport, TransportListener } from './transport.ts';

const SILENT_BEATS = 3;
const CLOSE_WAIT_MS = 2000;
const MAX_REFUSAL_CHARS = 10_000;

export function dialSocket({ url, token, ca }: Endpoint, listener: TransportListener): Transport {
  const headers = token ? { authorization: `Bearer ${token}` } : {};
  // No limit on what comes in: the server has its own, and a task's frame holds its data three times.
  const webSocket = new WebSocket(url, { headers, ca, maxPayload: 0, perMessageDeflate: false });
  let socket: Socket | undefined;
  let error: SwarmError | undefined;
  let closeTimer: NodeJS.Timeout | undefined;
  const giveUp = (cause: SwarmError) => {
    error ??= cause;
    webSocket.terminate();
  };

  // Count missed beats rather than elapsed time. Otherwise a process that was blocked or suspended would drop the
  // connection before it had read the data waiting for it.
  let [silentBeats, bytesRead] = [0, 0];
  const heartbeatTimer = setInterval(() => {
    silentBeats = (socket?.bytesRead ?? 0) > bytesRead ? 0 : silentBeats + 1;
    bytesRead = socket?.bytesRead ?? 0;
    if (silentBeats >= SILENT_BEATS) giveUp(new SwarmError('UNAVAILABLE', 'The server has gone silent.'));
  }, HEARTBEAT_MS);

  webSocket.on('upgrade', (response) => {
    socket = response.socket;
  });
  webSocket.on('unexpected-response', (_, response) => void readRefusal(response).then(giveUp));
  webSocket.on('message', (data) => listener.onText(data.toString()));
  webSocket.on('error', (cause) => {
    error ??= toConnectionError(cause);
  });
  webSocket.on('close', (code) => {
    clearInterval(heartbeatTimer);
    clearTimeout(closeTimer);
    listener.onEnd({ code, error });
  });

  return {
    send(text) {
      // All that is sent in one tick leaves in one write.
      if (socket?.writableCorked === 0) {
        socket.cork();
        process.nextTick(() => socket?.uncork());
      }
      webSocket.send(text);
    },
    close() {
      webSocket.close(1000);
      closeTimer ??= setTimeout(() => webSocket.terminate(), CLOSE_WAIT_MS).unref();
    },
  };
}

export function toConnectionError(cause: NodeJS.ErrnoException): SwarmError {
  const { code = '', message } = cause;
  if (/CERT|UNABLE_TO_VERIFY/.test(code)) {
    const advice = 'If its authority is your own, give its certificate as security.ca.';
    return new SwarmError('TLS_FAILED', `The server's certificate is not trusted (${message}). ${advice}`, { cause });
  }
  if (/^(EPROTO$|ERR_SSL_)/.test(code)) {
    return new SwarmError('TLS_FAILED', 'The TLS handshake failed. Does the server use TLS?', { cause });
  }
  return new SwarmError('UNAVAILABLE', `${message || code}.`, { cause });
}

async function readRefusal(response: IncomingMessage): Promise<SwarmError> {
  const status = response.statusCode ?? 500;
  const isTransient = status >= 500 || status === 408 || status === 429;
  const code = isTransient ? 'UNAVAILABLE' : ({ 401: 'UNAUTHORIZED', 403: 'FORBIDDEN' }[status] ?? 'NOT_FOUND');
  try {
    let body = '';
    for await (const text of response.setEncoding('utf8')) {
      body += text;
      if (body.length > MAX_REFUSAL_CHARS) break;
    }
    return new SwarmError(code, `The server refused the connection: ${cut(JSON.parse(body).error.message)}`);
  } catch {
    return new SwarmError(code, `The server answered with HTTP ${status}, and not as evercrew would.`);
  }
}
