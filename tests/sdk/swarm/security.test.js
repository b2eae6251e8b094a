import { execFileSync } from 'node:child_process';
import { createDecipheriv, scryptSync } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { Orchestrator } from 'evercrew/swarm';
import { afterAll, expect, test } from 'vitest';
import { workspace } from '../../support/processes.js';
import { answering, failureOf, join, joinAsClient, newAgent } from './helpers.js';
import { startPuppet } from './puppet.js';
import { serve } from './server.js';

const { dir } = workspace({}, afterAll);
const [cert, key] = ['cert.pem', 'key.pem'].map((name) => joinPath(dir, name));
const request = 'req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', cert], { stdio: 'pipe' });
const ca = readFileSync(cert);

const { url } = await serve({
  files: {
    'access.yaml': 'agents:\n  Teller: { token: token-of-the-teller }\n  Vault: { token: token-of-the-vault }\n',
  },
  args: ['--access', 'access.yaml', '--tls-cert', cert, '--tls-key', key],
  env: { EVERCREW_TOKEN: 'token-of-the-server' },
});

test('agents with tokens, signatures and a key talk over TLS, and a client joins in', async () => {
  const security = { ca, signMessages: true, encryptionKey: 'shared' };
  const vault = await join(url, { name: 'Vault', security: { ...security, authToken: 'token-of-the-vault' } });
  vault.on(
    'message:open',
    answering(() => 'gold'),
  );
  const teller = await join(url.replace('https', 'wss'), {
    name: 'Teller',
    security: { ...security, authToken: 'token-of-the-teller' },
  });
  teller.registerDefaultTaskHandler(
    async () => (await teller.sendAndWaitForResponse({ type: 'open', recipient: 'Vault' })).content,
  );
  const client = await joinAsClient(url, { token: 'token-of-the-server', security: { ca: ca.toString() } });

  expect(await client.sendTask('Teller', {})).toBe('gold');
});

test.each([
  ['an unknown certificate', { authToken: 'token-of-the-vault' }, 'TLS_FAILED', /security\.ca/],
  ['a wrong token', { ca, authToken: 'a-wrong-token' }, 'UNAUTHORIZED', /token/],
  ["another agent's token", { ca, authToken: 'token-of-the-teller' }, 'FORBIDDEN', /Vault/],
])('%s makes connect() reject with the cause', async (_, security, code, text) => {
  const error = await failureOf(newAgent(url, { name: 'Vault', security }).connect());
  expect(error).toMatchObject({ code, message: expect.stringMatching(text) });
});

test('what is sealed leaves only as the protocol page describes, also in a reply and a failure', async () => {
  const puppet = await startPuppet();
  const agent = await join(puppet.url, { security: { encryptionKey: 'shared' } });
  agent.on(
    'message:echo',
    answering((content) => content),
  );
  agent.on('message:fail', ({ content }) => Promise.reject(new Error(content)));
  agent.send({ type: 'note', recipient: 'B', content: 'plaintext' });
  agent.requestAgentTask('B', 'plaintext');
  agent.requestService('agent', { agentName: 'B', message: { type: 'note', content: 'plaintext' } });
  const { content } = await puppet.nth('note');
  for (const [seq, type] of ['echo', 'fail'].entries())
    puppet.say({ id: type, type, sender: 'B', content, $swarm: { seq, attempt: 1 } });
  await Promise.all([puppet.nth('answer'), puppet.nth('error.response')]);

  const wire = JSON.stringify(puppet.frames);
  const opened = [...wire.matchAll(/"\$sealed":"(.*?)"/g)].map(([, text]) => {
    const bytes = Buffer.from(text, 'base64');
    const decipher = createDecipheriv(
      'aes-256-gcm',
      scryptSync('shared', 'evercrew swarm sealing', 32),
      bytes.subarray(0, 12),
    );
    return JSON.parse(decipher.setAuthTag(bytes.subarray(-16)).update(bytes.subarray(12, -16)) + decipher.final());
  });
  expect(wire).not.toContain('plaintext');
  expect(opened).toEqual([...Array(4).fill('plaintext'), { error: 'plaintext', code: 'AGENT_ERROR' }]);
});

test('an Orchestrator trusts the authority that it is given, and no other', async () => {
  const options = { orchestratorUrl: url.replace('https', 'wss'), token: 'token-of-the-server' };
  const definition = { name: 'sealed', steps: [{ id: 'a', agent: 'Vault', task: 'Open' }] };
  expect(await new Orchestrator({ ...options, security: { ca } }).registerWorkflow(definition)).toMatchObject(
    definition,
  );
  await expect(new Orchestrator(options).registerWorkflow(definition)).rejects.toMatchObject({ code: 'TLS_FAILED' });
});
