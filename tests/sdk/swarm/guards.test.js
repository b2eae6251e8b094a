import { readFileSync, statSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { Agent } from 'evercrew/swarm';
import { MockOrchestrator } from 'evercrew/testing';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { until, workspace } from '../../support/processes.js';
import { gate } from '../../support/stage.js';
import { answering, failureOf, join } from './helpers.js';

const mock = new MockOrchestrator();
const url = mock.getConnectionUrl();
const quietLogger = () => ({ debug: vi.fn(), info: vi.fn(), warn: vi.fn(), error: vi.fn() });

describe('options', () => {
  test.each([
    [undefined, /needs a manifestPath, a manifest or a name/],
    [{ name: 'x'.repeat(257) }, /"name" must be at most 256/],
    [{ manifest: { name: 'a', capabilities: 'dig' } }, /"manifest.capabilities" must be an array/],
    [{ manifest: { name: 'a', requiredServices: ['fax'] } }, /"manifest.requiredServices.0" must be one of/],
    [{ manifest: { name: 'a' }, manifestPath: 'm.json' }, /not both/],
    [{ manifestPath: 'no-such-manifest.json' }, /Cannot read no-such-manifest.json/],
    [{ manifest: { name: 'a', configSchema: { type: 'thing' } } }, /configSchema of "a" is not a JSON Schema/],
    [{ name: 'a', security: { encryptKey: 'k' } }, /"security" has no field "encryptKey"/],
    [{ name: 'a', security: { encryptionKey: '' } }, /"security.encryptionKey".*not empty/],
    [{ name: 'a', security: { ca: './ca.pem' } }, /"security.ca" must be PEM text/],
    [{ name: 'a', security: { authToken: 'two\nlines' } }, /token must be printable/],
    [{ name: 'a', circuitBreaker: { failures: 3 } }, /"circuitBreaker.resetMs" is missing/],
  ])('%j is refused', (options, message) => {
    expect(() => new Agent(options)).toThrow(
      expect.objectContaining({ code: 'SETUP', message: expect.stringMatching(message) }),
    );
  });

  test('a manifest is read as Windows saves it, and the options win over it', () => {
    const text = '\ufeff{\r\n  "name": "Café",\r\n  "capabilities": ["brew"]\r\n}\r\n';
    const manifestPath = joinPath(workspace({ 'manifest.json': Buffer.from(text, 'utf16le') }).dir, 'manifest.json');

    expect(new Agent({ manifestPath })).toMatchObject({ id: 'Café', name: 'Café', capabilities: ['brew'] });
    expect(new Agent({ manifestPath, name: 'Bar', capabilities: [] })).toMatchObject({ id: 'Bar', capabilities: [] });
  });

  const manifest = {
    name: 'Configured',
    configSchema: {
      $schema: 'https://json-schema.org/draft/2020-12/schema',
      $id: 'config',
      type: 'object',
      properties: {
        key: { type: 'string', format: 'password', minLength: 10 },
        limits: { type: 'object', default: {}, properties: { tries: { type: 'number', default: 3 } } },
      },
      required: ['key'],
    },
  };

  test("a config gets its defaults, and the caller's object does not", () => {
    const config = { key: 'long enough', limits: {}, onDone: () => {} };

    expect(new Agent({ manifest, config }).config).toEqual({ ...config, limits: { tries: 3 } });
    expect(config.limits).toEqual({});
  });

  test('a wrong config is refused by field, without its values', () => {
    expect(() => new Agent({ manifest, config: { key: 'hunter2', limits: { tries: 'many' } } })).toThrow(
      'The config of "Configured" is not valid: "config.key" must not have fewer than 10 characters; "config.limits.tries" must be number.',
    );
  });

  test('no config at all is only a warning', () => {
    const logger = quietLogger();

    expect(new Agent({ manifest, logger }).config).toEqual({ limits: { tries: 3 } });
    expect(logger.warn.mock.calls).toEqual([['No config was given, and "config.key" is missing.']]);
  });

  test('a subclass may take any name for itself', async () => {
    class Greedy extends Agent {
      constructor(options) {
        super(options);
        for (const name of ['id', 'name', 'config', 'manifest', 'state', 'socket', 'outbox', 'handlers'])
          this[name] = 0;
        this.registerDefaultTaskHandler(() => 'still works');
      }
      send() {
        throw new Error('Not this one.');
      }
    }
    const agent = new Greedy({ name: 'Greedy', ownOption: true });
    await agent.connect(url);
    onTestFinished(() => agent.disconnect());

    expect(await mock.sendTask('Greedy', {})).toBe('still works');
  });
});

describe('what cannot be sent', () => {
  const circle = { list: [] };
  circle.list.push({ back: circle });
  const nested = (depth) => (depth === 0 ? 'core' : [nested(depth - 1)]);

  test.each([
    ['a function', { type: 't', content: { steps: [1, () => {}] } }, '"content.steps.1" is a function'],
    ['a cycle', { type: 't', content: circle }, '"content.list.0.back" is circular'],
    ['a BigInt', { type: 't', metadata: { n: 1n } }, '"metadata.n" is a bigint'],
    ['a Map', { type: 't', content: new Map() }, '"content" is a Map'],
    ['a promise', { type: 't', content: Promise.resolve() }, '"content" is a promise'],
    ['101 levels', { type: 't', content: nested(100) }, 'nested more than 100 levels'],
    ['no type', { content: 1 }, '"type" is missing'],
    ['no message', undefined, 'it is missing'],
    ['a number as recipient', { type: 't', recipient: 5 }, '"recipient" must be a string'],
    ["the protocol's own type", { type: 'swarm.ack' }, '"type" is reserved'],
  ])('%s', async (_, message, text) => {
    const agent = await join(url);
    expect(await failureOf(agent.send(message))).toMatchObject({
      code: 'VALIDATION_ERROR',
      message: expect.stringContaining(text),
    });
  });

  test.each([0, Number.NaN, '5s', { timeoutMs: 5 }, { retries: -1 }])('a request with the terms %j', async (terms) => {
    const agent = await join(url);
    expect(await failureOf(agent.sendAndWaitForResponse({ type: 't' }, terms))).toMatchObject({
      code: 'VALIDATION_ERROR',
    });
  });

  test('but dates, errors, shared objects, odd keys and 100 levels can', async () => {
    const agent = await join(url, { heard: true });
    const shared = JSON.parse('{"__proto__": {"admin": true}}');
    const error = Object.assign(new TypeError('Bad.'), { code: 'E1', toJSON: () => 'secret headers' });
    const content = { at: new Date(0), error, twice: [shared, shared], gone: undefined, deep: nested(98) };
    await agent.send({ type: 't', recipient: agent.id, content });
    await until(() => agent.heard.length > 0);

    expect(JSON.stringify(agent.heard[0].content)).toBe(
      JSON.stringify({ ...content, error: { name: 'TypeError', message: 'Bad.', code: 'E1' } }),
    );
  });
});

test('a schema also checks what comes in, and fills in its defaults', async () => {
  const callee = await join(url, { listener: answering((content) => content) });
  callee.registerMessageSchema('find', { type: 'object', properties: { limit: { default: 10 } }, required: ['query'] });
  const caller = await join(url);
  const ask = (content) => caller.sendAndWaitForResponse({ type: 'find', recipient: callee.id, content });

  expect((await ask({ query: 'q' })).content).toEqual({ query: 'q', limit: 10 });
  expect(await failureOf(ask({}))).toMatchObject({
    code: 'VALIDATION_ERROR',
    message: expect.stringContaining('"content.query" is missing'),
  });
  expect(callee.heard).toHaveLength(1);

  caller.registerMessageSchema('answer', { type: 'string' });
  expect(await failureOf(ask({ query: 'q' }))).toMatchObject({ message: expect.stringContaining('"answer" message') });
});

test('a circuit opens for one recipient after failures in a row, lets one request try, and closes', async () => {
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => vi.useRealTimers());
  const [flaky, sound] = [await join(url), await join(url)];
  const trial = gate();
  flaky.registerDefaultTaskHandler(({ data }) =>
    data === 'fail' ? { error: 'Broken.' } : data === 'try' ? trial.opened : data,
  );
  sound.registerDefaultTaskHandler(() => 'sound');
  const caller = await join(url, { circuitBreaker: { failures: 2, resetMs: 1000 } });
  const ask = (data, { id } = flaky) => caller.requestAgentTask(id, data).catch(({ code }) => code);

  const outcomes = [];
  for (const data of ['fail', 'ok', 'fail', 'ok', 'fail', 'fail', 'ok']) outcomes.push(await ask(data));
  expect(outcomes).toEqual(['AGENT_ERROR', 'ok', 'AGENT_ERROR', 'ok', 'AGENT_ERROR', 'AGENT_ERROR', 'CIRCUIT_OPEN']);
  expect(await ask('ok', sound)).toBe('sound');

  vi.advanceTimersByTime(1000);
  expect([await ask('fail'), await ask('ok')]).toEqual(['AGENT_ERROR', 'CIRCUIT_OPEN']);

  vi.advanceTimersByTime(1000);
  const trying = ask('try');
  expect(await ask('ok')).toBe('CIRCUIT_OPEN');
  trial.open('mended');
  expect([await trying, await ask('ok')]).toEqual(['mended', 'ok']);
});

describe('logging', () => {
  const security = { authToken: 'token-of-the-agent', encryptionKey: 'key-of-the-agent' };
  const content = {
    text: `I hold ${security.authToken} and ${security.encryptionKey}`,
    apiKey: 'sk-1',
    inputTokens: 5,
  };

  async function logOf(options) {
    const logFile = joinPath(workspace().dir, 'logs/messages.log');
    const agent = await join(url, { security, heard: true });
    agent.enableMessageLogging({ logFile, ...options });
    await agent.send({ id: 'm', type: 'note', recipient: agent.id, content });
    await until(() => agent.heard.length > 0);
    await failureOf(agent.send({ type: 'lost', recipient: 'Nobody' }));
    expect(statSync(logFile).mode & 0o077).toBe(0);
    return readFileSync(logFile, 'utf8').trim().split('\n').map(JSON.parse);
  }

  test('has no content unless asked', async () => {
    const lines = await logOf({});
    expect(lines.map(({ event, type }) => `${event} ${type}`)).toEqual([
      'sent note',
      'received note',
      'sent lost',
      'received error',
    ]);
    expect(lines.filter((line) => 'content' in line)).toEqual([]);
  });

  test('has no secrets even then', async () => {
    const [sent, received] = await logOf({ includeContent: true, logLevel: 'debug' });
    const logged = { text: 'I hold [redacted] and [redacted]', apiKey: '[redacted]', inputTokens: 5 };
    expect([sent.content, received.content]).toEqual([logged, logged]);
  });

  test('at the level error has only failures', async () => {
    expect(await logOf({ logLevel: 'error' })).toMatchObject([{ level: 'error', code: 'AGENT_NOT_FOUND' }]);
  });

  test('says at once that its file cannot be written', () => {
    const logFile = workspace().dir;
    expect(() => new Agent({ name: 'a' }).enableMessageLogging({ logFile })).toThrow(`Cannot write ${logFile}`);
  });

  test('an error listener whose own send fails is not called for that', async () => {
    const logger = quietLogger();
    const agent = await join(url, { logger });
    agent.on('error', () => void agent.send({ type: 'alert', recipient: 'Nobody' }));
    agent.send({});

    await expect.poll(() => logger.error.mock.calls).toEqual([[expect.stringContaining('AGENT_NOT_FOUND')]]);
    expect(agent.errors).toMatchObject([{ code: 'VALIDATION_ERROR' }]);
  });

  test('an error that nothing listens for goes to the logger', async () => {
    const logger = quietLogger();
    const agent = new Agent({ name: 'Careless', logger });
    agent.emit('error', new Error('My own.'));
    agent.send({});

    await expect
      .poll(() => logger.error.mock.calls.flat().map(String))
      .toEqual(['Error: My own.', 'The message is not valid: "type" is missing. (VALIDATION_ERROR)']);
  });
});
