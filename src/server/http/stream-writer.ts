import type { ServerResponse } from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { jsonPieces } from '../../common/json-pieces.ts';
import { PIECE_CHARS } from '../../common/shared-text.ts';

const KEEP_ALIVE_MS = 10_000;
/** A longer timer would fire at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/** Writes a response of any length, no faster than its reader takes it, and drops a reader that stays stalled. */
export class StreamWriter {
  readonly #response: ServerResponse;
  readonly #stalledMs: number;
  #isWriting = false;

  constructor(response: ServerResponse, stalledMs: number) {
    this.#response = response;
    this.#stalledMs = Math.min(stalledMs, MAX_TIMER_MS);
  }

  /** Begins server-sent events. Comments keep the connection alive until the response ends. */
  openEvents(first: string): void {
    const response = this.#response;
    if (response.destroyed) return;
    // Set apart from writeHead() so that getHeader() sees it: that is how a stream is told from a slow reply.
    response.setHeader('content-type', 'text/event-stream; charset=utf-8');
    response.writeHead(200, {
      'x-content-type-options': 'nosniff',
      // These keep compressing middleware and nginx from holding events back.
      'cache-control': 'no-store, no-transform',
      'x-accel-buffering': 'no',
    });
    response.write(first);
    // A comment in the middle of a frame would corrupt it.
    const keepAlive = () => this.#isWriting || response.writableEnded || response.write(': alive\n\n');
    const comments = setInterval(keepAlive, KEEP_ALIVE_MS);
    response.once('close', () => clearInterval(comments));
  }

  /** It takes each piece only once there is room for it, and rejects if the connection is gone. */
  async write(...parts: Iterable<string>[]): Promise<void> {
    let chunk = '';
    this.#isWriting = true;
    for (const part of parts) {
      for (const piece of typeof part === 'string' ? [part] : part) {
        chunk += piece;
        if (chunk.length < PIECE_CHARS) continue;
        if (!this.#response.write(chunk)) await this.#room();
        chunk = '';
      }
    }
    if (chunk && !this.#response.write(chunk)) await this.#room();
    this.#isWriting = false;
  }

  /** One event with no name. */
  writeData(data: unknown): Promise<void> {
    return this.writeLive('data: ', jsonPieces(data), '\n\n');
  }

  /**
   * For a frame of live text. The tokens that have already arrived then go into one frame, where a frame for each token
   * and each reader would slow the reply down.
   */
  async writeLive(...parts: Iterable<string>[]): Promise<void> {
    await this.write(...parts);
    await nextTurn();
  }

  async writeBytes(bytes: Uint8Array): Promise<void> {
    if (!this.#response.write(bytes)) await this.#room();
  }

  async endWith(bytes: Buffer): Promise<void> {
    let rest = bytes;
    for (; rest.length > PIECE_CHARS; rest = rest.subarray(PIECE_CHARS))
      if (!this.#response.write(rest.subarray(0, PIECE_CHARS))) await this.#room();
    this.end(rest);
  }

  end(last: string | Buffer = ''): void {
    this.#response.end(last);
    void this.#waitFor('finish');
  }

  async #room(): Promise<void> {
    await this.#waitFor('drain');
    if (this.#response.destroyed) throw new Error('The reader has gone, or was dropped.');
  }

  #waitFor(event: 'drain' | 'finish'): Promise<void> {
    const response = this.#response;
    return new Promise((resolve) => {
      if (response.destroyed) return resolve();
      // If it was this process that stood still, the socket has room by now. Node finds that out just after its timers.
      let drop: NodeJS.Immediate | undefined;
      const timer = setTimeout(() => {
        drop = setImmediate(() => response.destroy());
      }, this.#stalledMs).unref();
      const done = () => {
        clearTimeout(timer);
        clearImmediate(drop);
        response.off(event, done).off('close', done);
        resolve();
      };
      response.on(event, done).on('close', done);
    });
  }
}
