import { createHmac, hkdfSync, timingSafeEqual } from 'node:crypto';

/** Signs or checks one connection's frames. The server's nonce ties them to it, and a rising count stops replays. */
export class Signer {
  readonly #key: Buffer;
  #count = 0;

  constructor(token: string, nonce: string) {
    this.#key = Buffer.from(hkdfSync('sha256', token, nonce, 'evercrew swarm signing', 32));
  }

  /** Wraps a frame's JSON text. */
  sign(frame: string): string {
    const n = ++this.#count;
    return JSON.stringify({ type: 'swarm.signed', n, mac: this.#mac(n, frame), frame });
  }

  accepts({ n, mac, frame }: Record<string, unknown>): boolean {
    if (typeof n !== 'number' || n <= this.#count || typeof mac !== 'string' || typeof frame !== 'string') return false;
    const [given, expected] = [Buffer.from(mac), Buffer.from(this.#mac(n, frame))];
    if (given.length !== expected.length || !timingSafeEqual(given, expected)) return false;
    this.#count = n;
    return true;
  }

  #mac(n: number, frame: string): string {
    return createHmac('sha256', this.#key).update(`${n}.${frame}`).digest('hex');
  }
}
