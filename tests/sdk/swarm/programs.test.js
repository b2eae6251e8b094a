import { readFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { expect, test } from 'vitest';
import { isRunning, until, workspace } from '../../support/processes.js';
import { join } from './helpers.js';
import { serve } from './server.js';

const MANIFEST = JSON.stringify({
  name: 'shouter',
  version: '1.0.0',
  description: 'Has the model speak up.',
  entryPoint: 'index.js',
  capabilities: ['shout'],
  requiredServices: ['llm'],
  metadata: { icon: '📣' },
  configSchema: { type: 'object', properties: { ending: { type: 'string', default: '!' } } },
});

const SHOUTER = `
  const { Agent } = require('evercrew/swarm');

  module.exports = class Shouter extends Agent {
    constructor(options) {
      super(options);
      this.state = { shouts: 0 };
      this.registerHandlers();
    }
    registerHandlers() {
      this.on('message', (message) => this.handleRequest(message));
    }
    async handleRequest({ id, content }) {
      const { text } = await this.requestService('llm', { prompt: content });
      const shouts = ++this.state.shouts;
      this.send({ type: 'shouted', requestId: id, content: text.toUpperCase() + this.config.ending, shouts, pid: process.pid });
    }
  };`;

const SHOUTER_FILES = {
  'manifest.json': MANIFEST,
  'shouter.js': SHOUTER,
  'index.js': `new (require('./shouter'))({ manifestPath: './manifest.json' }).connect();`,
};

const server = await serve({
  files: Object.fromEntries(Object.entries(SHOUTER_FILES).map(([name, text]) => [`agents/shouter/${name}`, text])),
});

test('a CommonJS agent with a manifest is started, asked and stopped by its parent', async () => {
  const parent = await join(server.url);
  const { id: agentId } = await parent.requestService('agent', { action: 'start', agentName: 'shouter' });
  const message = { type: 'shout', content: 'hey' };
  const reply = await parent.requestService('agent', { action: 'send', agentId, message, waitForResponse: true });

  expect(agentId).toMatch(/^shouter:./);
  expect(reply).toMatchObject({ sender: agentId, content: 'ECHO: HEY!', shouts: 1 });
  expect(await parent.requestService('agent', { action: 'stop', agentId })).toEqual({ stopped: true });
  await until(() => !isRunning(reply.pid));
});

test('the same agent is tested against the mock, in a program that ends by itself', async () => {
  const script = `
    const { MockOrchestrator } = require('evercrew/testing');
    const Shouter = require('./shouter');
    (async () => {
      const mock = new MockOrchestrator({ services: { llm: async () => ({ text: 'canned' }) } });
      const agent = new Shouter({ manifestPath: './manifest.json' });
      await agent.connect(mock.getConnectionUrl());
      console.log((await mock.sendAndWaitForResponse({ type: 'shout', content: 'hey' }, 3600000)).content);
      if (process.argv[2]) await agent.disconnect();
    })();`;
  const folder = workspace({ ...SHOUTER_FILES, 'test.js': script });

  for (const args of [['disconnect'], []]) {
    expect(await folder.node(['test.js', ...args]).exited).toMatchObject({ code: 0, stdout: 'CANNED!\n', stderr: '' });
  }
});

test('a careless program is not crashed, has its last words delivered, and ends when it disconnects', async () => {
  const reader = await join(server.url, { heard: true });
  const script = `
    import { Agent } from 'evercrew/swarm';
    const agent = new Agent({ name: 'Careless' });
    agent.enableMessageLogging({ logLevel: 'debug', includeContent: true, logFile: './messages.log' });
    agent.connect();
    agent.send({ type: 'lost', recipient: 'Nobody' });
    agent.send({ type: 'farewell', recipient: ${JSON.stringify(reader.id)}, content: 'Bye.' });
    agent.disconnect({ timeoutMs: 3600000 });`;
  const folder = workspace({ 'main.mjs': script });
  const { code, stderr } = await folder.node(['main.mjs'], { EVERCREW_URL: server.url }).exited;

  expect({ code, stderr }).toEqual({
    code: 0,
    stderr: expect.stringMatching(/^\[Careless\] error: .*Nobody.*\(AGENT_NOT_FOUND\)\n$/),
  });
  await expect.poll(() => reader.heard).toMatchObject([{ content: 'Bye.' }]);
  expect(readFileSync(joinPath(folder.dir, 'messages.log'), 'utf8')).toContain('"content":"Bye."');
});

test('import and require give one class, and load neither Temporal nor, until a schema needs it, Ajv', async () => {
  const script = `
    const { Agent, SwarmAgentSDK } = require('evercrew/swarm');
    const loaded = (pattern) => Object.keys(require.cache).some((path) => pattern.test(path));
    const agent = new Agent({ name: 'Light' });
    const facts = [Agent === SwarmAgentSDK, loaded(/@temporalio|ajv/)];
    agent.registerMessageSchema('t', {});
    import('evercrew/swarm').then((module) => console.log(...facts, loaded(/ajv/), module.Agent === Agent));`;

  expect(await workspace({ 'main.cjs': script }).node(['main.cjs']).exited).toMatchObject({
    stdout: 'true false true true\n',
    stderr: '',
  });
});
