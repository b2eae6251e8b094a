import { AGENT_PATH, CLIENT_PATH } from '../../protocol/swarm.ts';
import { SwarmError } from './errors.ts';
import { IN_PROCESS } from './in-process.ts';

const DEFAULT_URL = 'http://127.0.0.1:7700';
const ANY_PATH = new RegExp(`(${AGENT_PATH}|${CLIENT_PATH}|/v1)?/*$`);

export function fromEnvironment(name: string): string | undefined {
  return process.env[name]?.trim() || undefined;
}

/** Where to connect, given the server's base address. An error quotes none of it, since it may hold a secret. */
export function socketUrl(base: string | undefined, path: string): URL {
  const text = base || fromEnvironment('EVERCREW_URL') || DEFAULT_URL;
  const refuse = (problem: string) =>
    new SwarmError('SETUP', `${base ? "The server's URL" : 'EVERCREW_URL'} ${problem}.`);
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !['http:', 'https:', 'ws:', 'wss:', IN_PROCESS].includes(url.protocol)) {
    throw refuse(`must start with http://, https://, ws:// or wss://, as in ${DEFAULT_URL}`);
  }
  if (url.username || url.password) throw refuse('must hold no password. Put the token in EVERCREW_TOKEN');
  return new URL(`${url.protocol.replace('http', 'ws')}//${url.host}${url.pathname.replace(ANY_PATH, '')}${path}`);
}

export function tokenOr(given: string | undefined): string | undefined {
  const token = given?.trim() || fromEnvironment('EVERCREW_TOKEN');
  if (token === undefined || /^[!-~]+$/.test(token)) return token;
  throw new SwarmError('SETUP', 'The token must be printable ASCII, with no spaces.');
}

/** The id, URL and token from the environment, if the server started this process as a child agent with this name. */
export function childIdentity(name: string): { id: string; url?: string; token?: string } | undefined {
  const id = process.env.EVERCREW_AGENT_ID;
  if (!id || id.replace(/:[^:]+$/, '') !== name) return undefined;
  return { id, url: fromEnvironment('EVERCREW_URL'), token: fromEnvironment('EVERCREW_AGENT_TOKEN') };
}
