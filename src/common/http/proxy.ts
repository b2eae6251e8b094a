/** Reads `HTTPS_PROXY`, `HTTP_PROXY` and `NO_PROXY`, which Node itself ignores. */
import type { Agent } from 'node:http';
import { BlockList, isIP } from 'node:net';

/** The proxy for a URL, or why one that is set does not apply. Neither, if none is set. */
interface ProxyChoice {
  proxy?: URL;
  whyNot?: string;
}

const LOOPBACK = ['localhost', '127.0.0.0/8', '::1', '0.0.0.0'];
const sharedAgents = new Map<string, Agent>();

function setting(name: string): string {
  return (process.env[name.toLowerCase()] || process.env[name] || '').trim();
}

/** The proxies' addresses as they were written, passwords included. */
export function proxySettings(): string[] {
  return [setting('HTTPS_PROXY'), setting('HTTP_PROXY')].filter(Boolean);
}

export function chooseProxy(url: URL): ProxyChoice {
  if (proxySettings().length === 0) return {};
  const variable = url.protocol === 'https:' ? 'HTTPS_PROXY' : 'HTTP_PROXY';
  const value = setting(variable);
  if (!value) return { whyNot: `an ${url.protocol.slice(0, -1)} address needs ${variable}` };
  // A proxy would reach its own machine, and not the local model or the scripted one.
  if (LOOPBACK.some((entry) => covers(entry, url))) return { whyNot: 'the server is on this machine' };
  const exceptions = setting('NO_PROXY').split(/[\s,]+/);
  if (exceptions.some((entry) => entry && covers(entry, url))) return { whyNot: 'NO_PROXY names the server' };
  const address = value.includes('://') ? value : `http://${value}`;
  if (!/^https?:/i.test(address) || !URL.canParse(address)) return { whyNot: `${variable} is no http or https URL` };
  return { proxy: new URL(address) };
}

/** A sentence to follow a connection failure, with a space before it. It is empty if no proxy is set. */
export function proxyNote(url: URL): string {
  const { proxy, whyNot } = chooseProxy(url);
  if (proxy) return ` (through the proxy at ${proxy.host})`;
  return whyNot ? ` (a proxy is set, but was not used: ${whyNot})` : '';
}

/** The agent that takes a `node:http` request for this URL through its proxy, if it has one. */
export async function proxyAgentFor(url: URL, agents = sharedAgents): Promise<Agent | undefined> {
  const { proxy } = chooseProxy(url);
  if (!proxy) return undefined;
  const ProxyAgent =
    url.protocol === 'https:'
      ? (await import('https-proxy-agent')).HttpsProxyAgent
      : (await import('http-proxy-agent')).HttpProxyAgent;
  const key = `${url.protocol} ${proxy}`;
  if (!agents.has(key)) agents.set(key, new ProxyAgent(proxy, { keepAlive: true }));
  return agents.get(key);
}

/** An entry is `*`, a domain with its subdomains, an address or a CIDR range. A host may have a port. */
function covers(entry: string, url: URL): boolean {
  if (entry === '*') return true;
  const bare = (host: string) => host.toLowerCase().replace(/^\[|\]$|\.$/g, '');
  const [, name = entry, port] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? [];
  if (port && port !== (url.port || (url.protocol === 'https:' ? '443' : '80'))) return false;
  const host = bare(url.hostname);
  const [network = '', bits] = bare(name).split('/');
  const version = isIP(network);
  if (!version) return `.${host}`.endsWith(`.${network.replace(/^\*?\./, '')}`);
  const [family, width] = version === 4 ? (['ipv4', 32] as const) : (['ipv6', 128] as const);
  const prefix = Number(bits ?? width);
  if (isIP(host) !== version || !Number.isInteger(prefix) || prefix < 0 || prefix > width) return false;
  const range = new BlockList();
  range.addSubnet(network, prefix, family);
  return range.check(host, family);
}
