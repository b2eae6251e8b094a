import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import type { WebSocket } from 'ws';
import { type Frame, HEARTBEAT_MS } from '../../protocol/swarm.ts';

/** Mail waits in the store while this much has yet to leave for a slow reader. */
const BUSY_BYTES = 1024 * 1024;
/** A peer that keeps sending requests without reading the answers is disconnected once this much is buffered. */
const MAX_BUFFERED_BYTES = 64 * 1024 * 1024;
const EVICTION_MS = 1000;

/** One WebSocket, of an agent or a client. */
export class Transport {
  /** Called when the socket has room again. */
  onDrain?: () => void;
  readonly #socket: WebSocket;
  readonly #closed = new AbortController();
  #lastActivityAt = performance.now();
  #wasBusy = false;
  #isProbing = false;

  constructor(socket: WebSocket) {
    this.#socket = socket;
    setMaxListeners(0, this.closed);
    const noteActivity = () => {
      this.#lastActivityAt = performance.now();
    };
    socket.on('message', noteActivity).on('pong', noteActivity).on('ping', noteActivity);
    // The socket closes itself after an error, such as a frame that is too large.
    socket.on('error', () => {}).on('close', (code) => this.#closed.abort(code));
  }

  /** Aborts when the socket has closed, with its code as the reason. */
  get closed(): AbortSignal {
    return this.#closed.signal;
  }

  get bufferedBytes(): number {
    return this.#socket.bufferedAmount;
  }

  get hasRoom(): boolean {
    const isBusy = this.bufferedBytes > BUSY_BYTES;
    this.#wasBusy ||= isBusy;
    return !isBusy && this.#socket.readyState === this.#socket.OPEN;
  }

  onText(listener: (text: string) => void): void {
    this.#socket.on('message', (data) => listener(data.toString()));
  }

  send(frame: Frame): void {
    this.sendText(JSON.stringify({ id: randomUUID(), timestamp: Date.now(), ...frame }));
  }

  sendText(text: string): void {
    if (this.bufferedBytes > MAX_BUFFERED_BYTES) this.#socket.terminate();
    else this.#socket.send(text, this.#onSent);
  }

  /** Stops or resumes reading, which slows the other side down. */
  setPaused(isPaused: boolean): void {
    if (isPaused === this.#socket.isPaused) return;
    this.#lastActivityAt = performance.now();
    if (isPaused) this.#socket.pause();
    else this.#socket.resume();
  }

  beat(): void {
    const isSilent = !this.#socket.isPaused && performance.now() - this.#lastActivityAt > 3 * HEARTBEAT_MS;
    if (isSilent) this.#socket.terminate();
    else this.#socket.ping();
  }

  /** Calls back once the other side has answered a ping. While one is under way, further calls do nothing. */
  probe(onAnswer: () => void): void {
    if (this.#isProbing) return;
    this.#isProbing = true;
    this.#socket.once('pong', () => {
      this.#isProbing = false;
      onAnswer();
    });
    this.#socket.ping();
  }

  close(code: number, reason: string): void {
    this.#socket.close(code, reason);
  }

  /** Closes it without waiting long for the other side, which may be gone. */
  evict(reason: string): void {
    this.close(1012, reason);
    setTimeout(() => this.#socket.terminate(), EVICTION_MS).unref();
  }

  readonly #onSent = () => {
    if (!this.#wasBusy || this.bufferedBytes > BUSY_BYTES) return;
    this.#wasBusy = false;
    this.onDrain?.();
  };
}
