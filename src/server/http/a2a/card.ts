import type { ServerResponse } from 'node:http';
import { VERSION } from '../../../common/version.ts';
import { fingerprintOf } from '../../../core/threads/ids.ts';
import type { AgentInfo } from '../../../protocol/resources.ts';
import type { Call } from '../route.ts';

export const A2A_VERSION = '1.0';
const CARD_SECONDS = 60;

/** Its skills are the agent as a whole: the functions behind it are for its own model, and may differ by user. */
export function cardOf(
  { id, name, capabilities, starters, ...agent }: AgentInfo,
  { baseUrl, headers }: Call<unknown, unknown>,
) {
  const { description = `The agent "${name}".` } = agent;
  const security = headers.authorization && {
    securitySchemes: { bearer: { httpAuthSecurityScheme: { scheme: 'Bearer' } } },
    securityRequirements: [{ schemes: { bearer: { list: [] } } }],
  };
  return {
    name,
    description,
    version: VERSION,
    supportedInterfaces: [{ url: `${baseUrl}/a2a/${id}`, protocolBinding: 'JSONRPC', protocolVersion: A2A_VERSION }],
    capabilities: { streaming: true, pushNotifications: false },
    ...security,
    defaultInputModes: ['text/plain', 'application/json', '*/*'],
    defaultOutputModes: ['text/plain', 'application/json', '*/*'],
    skills: [{ id, name, description, tags: capabilities.length > 0 ? capabilities : [id], examples: starters }],
  };
}

/** Only the caller may keep it, since it needs credentials and has the address that they asked at. */
export function sendCard(response: ServerResponse, card: object): void {
  const etag = `"${fingerprintOf(card)}"`;
  const headers = { etag, 'cache-control': `private, max-age=${CARD_SECONDS}`, 'x-content-type-options': 'nosniff' };
  if (response.req.headers['if-none-match'] === etag) response.writeHead(304, headers).end();
  else response.writeHead(200, { ...headers, 'content-type': 'application/json' }).end(JSON.stringify(card));
}
