import {
  Client,
  type JSONRPCResponse,
  ProtocolError,
  ProtocolErrorCode,
  type Request,
  type RequestOptions,
} from '@modelcontextprotocol/client';
import { z } from 'zod';
import { VERSION } from '../../common/version.ts';
import type { JsonObject } from '../../protocol/json.ts';
import { type Channel, Fault } from './channel.ts';

const MODERN = '2026-07-28';
/** The caller keeps the time. */
const NO_TIMEOUT = 2 ** 31 - 1;
/** What the SDK accepts as the result of both a list and a call. */
const BLANK = { resultType: 'complete', content: [], tools: [], ttlMs: 0, cacheScope: 'private' };
/** How a server that has no `initialize` may answer one. */
const REFUSALS: number[] = [
  ProtocolErrorCode.UnsupportedProtocolVersion,
  ProtocolErrorCode.MethodNotFound,
  ProtocolErrorCode.InvalidRequest,
  ProtocolErrorCode.InvalidParams,
];

/** The SDK's client, but it reads replies loosely. The SDK's own checks refuse a whole list for one odd tool. */
export class LooseClient extends Client {
  /** The protocol's own word for 2026-07-28 and later. */
  get isModern(): boolean {
    return this.getProtocolEra() === 'modern';
  }

  async ask(request: Request, options?: RequestOptions): Promise<JsonObject> {
    const result = await this.request(request, z.custom<JsonObject>(), { timeout: NO_TIMEOUT, ...options });
    return this.isModern ? (result.unchecked as JsonObject) : result;
  }

  /** The server has seen the first round of this request, so a later round that fails must not start it anew. */
  protected override _resolveNonCompleteResult(
    ...round: Parameters<Client['_resolveNonCompleteResult']>
  ): Promise<unknown> {
    return super._resolveNonCompleteResult(...round).catch((error: unknown) => {
      throw error instanceof Fault ? new Fault(error.message) : error;
    });
  }

  /** In the modern revision the SDK checks a result whichever schema it is given, so the real one rides in a blank. */
  protected override _onresponse(response: JSONRPCResponse): void {
    const result = 'result' in response && this.isModern ? response.result : undefined;
    const isComplete = result && (result.resultType ?? 'complete') === 'complete';
    super._onresponse(isComplete ? { ...response, result: { ...BLANK, unchecked: result } } : response);
  }
}

/**
 * Finds a revision that the server speaks, with a new channel for each try. The modern one goes first only if there is
 * a `probeMs`. The SDK's own negotiation gives up on an older server that fails, exits or hangs at `server/discover`.
 */
export async function negotiate(newChannel: () => Promise<Channel>, probeMs?: number): Promise<LooseClient> {
  async function connect(mode: 'legacy' | { pin: string }, timeout = NO_TIMEOUT) {
    const client = new LooseClient({ name: 'evercrew', version: VERSION }, { versionNegotiation: { mode } });
    await client.connect(await newChannel(), { timeout });
    return client;
  }

  const probed = probeMs && (await connect({ pin: MODERN }, probeMs).catch(() => undefined));
  if (probed) return probed;
  return connect('legacy').catch((refusal: unknown) => {
    const mayBeModern =
      refusal instanceof ProtocolError
        ? REFUSALS.includes(refusal.code)
        : refusal instanceof Fault && refusal.isOtherRevision;
    if (!mayBeModern) throw refusal;
    return connect({ pin: MODERN }).catch(({ cause }: Error) =>
      Promise.reject(cause instanceof Fault ? cause : refusal),
    );
  });
}
