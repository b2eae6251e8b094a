import type { Settings } from '../../runtime/settings.ts';
import { bold, dim } from '../style.ts';
import type { ServeOptions } from './serve.ts';

interface Serving {
  url: string;
  role: ServeOptions['role'];
  agents: { id: string }[];
  ui?: string;
  settings: Settings;
  needsCredentials: boolean;
}

/** What a server prints once it is ready. */
export function banner({ url, role, agents, ui, settings, needsCredentials }: Serving): string {
  const lines = [
    `evercrew is listening on ${bold(url)}`,
    role !== 'all' && `  Role         ${role}`,
    role !== 'worker' && `  Console      ${url}/`,
    role !== 'gateway' && `  Agents       ${agents.map(({ id }) => id).join(', ') || 'none'}`,
    role !== 'worker' && `  Swarm        ${url.replace('http', 'ws')}/swarm/agent`,
    `  Temporal UI  ${ui ?? 'none'}`,
    `  Data         ${settings.databaseUrl ? 'Postgres (EVERCREW_DATABASE_URL)' : settings.dataDir}`,
    ...(role === 'all' ? ['', ...exampleCommands(url, agents[0]?.id, settings, needsCredentials)] : []),
  ];
  return lines.filter((line) => line !== false).join('\n');
}

function exampleCommands(
  url: string,
  agent: string | undefined,
  { token }: Settings,
  needsCredentials: boolean,
): string[] {
  if (needsCredentials && !token) return [dim('Users must sign in. Set EVERCREW_TOKEN too, to use the commands.')];
  if (!agent) return [dim('No module is loaded, so only remote agents can join. "evercrew init" writes one.')];
  const curl = `curl${token ? ' -H "Authorization: Bearer $EVERCREW_TOKEN"' : ''}`;
  const chat = `try-${agent.slice(0, 100)}`;
  return [
    dim('Try it:'),
    `  ${curl} ${url}/v1/chats -d '{"agent":"${agent}","id":"${chat}"}' && \\`,
    `  ${curl} '${url}/v1/chats/${chat}/messages?wait=true' -d '{"text":"Hello! What can you do?"}'`,
  ];
}
