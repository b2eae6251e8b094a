import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { ROOT, workspace } from '../../support/processes.js';
import { startStage } from '../../support/stage.js';

const PROGRAM = `
import { createRequire } from 'node:module';
import { once } from 'node:events';
import { Agent, createApi } from 'evercrew';
const require = createRequire('${pathToFileURL(ROOT)}');
const { DefaultLogger, NativeConnection, Runtime, Worker } = require('@temporalio/worker');

const when = process.argv[2];
const queues = new Set();
const install = () => Runtime.install({ logger: new DefaultLogger('INFO', ({ meta }) => queues.add(meta?.taskQueue)) });
const agent = new Agent({ name: 'Guest', model: 'm' });
if (when === 'before') install();
await agent.prompt('Hello');
if (when === 'after') install();

const api = require('express')().use(createApi({ agents: [agent], auth: false })).listen(0, '127.0.0.1');
await once(api, 'listening');
const { address, namespace } = (await (await fetch('http://127.0.0.1:' + api.address().port + '/healthz')).json()).temporal;
api.close();

const connection = await NativeConnection.connect({ address });
const worker = await Worker.create({ connection, namespace, taskQueue: 'own', activities: { own() {} } });
const running = worker.run();
console.log('Running.');
await running;
console.log(await agent.prompt('Drained'), [...queues].filter(Boolean));
await connection.close();
await agent.close();
`;

test.each([
  ['before', "[ 'own' ]"],
  ['after', "[ 'own' ]"],
  ['never', '[]'],
])(
  "a program's own Temporal worker logs, and drains on SIGTERM, with its Runtime installed %s",
  async (when, logged) => {
    const stage = await startStage();
    onTestFinished(() => stage.close());
    const folder = workspace({ 'program.mjs': PROGRAM });
    const program = folder.node(['program.mjs', when], stage.env);
    await program.printed('Running');

    expect(await program.kill('SIGTERM')).toMatchObject({ code: 0, stdout: `Running.\nEcho: Drained ${logged}\n` });
    expect(folder.temporalPid()).toBeUndefined();
  },
);
