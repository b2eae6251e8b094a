// The team's own worker, on its own task queue. It shares only Temporal's namespace with evercrew.
import { fileURLToPath } from 'node:url';
import { Client, Connection } from '@temporalio/client';
import { DefaultLogger, NativeConnection, Runtime, Worker } from '@temporalio/worker';
import type { handleComplaint } from './workflows.ts';

// With a Temporal service of your own, give both programs its address. This finds the one that evercrew has started.
const health = await fetch(`${process.env.EVERCREW_URL}/healthz`);
const { address, namespace } = ((await health.json()) as { temporal: { address: string; namespace: string } }).temporal;

Runtime.install({ logger: new DefaultLogger('WARN') });
const taskQueue = 'shop';
const connection = await NativeConnection.connect({ address });
const worker = await Worker.create({
  connection,
  namespace,
  taskQueue,
  workflowsPath: fileURLToPath(new URL('workflows.ts', import.meta.url)),
  activities: { refund: async (order: string, euros: number) => `Refunded ${euros} euros for order ${order}.` },
});

const client = new Client({ connection: await Connection.connect({ address }), namespace });
const outcome = client.workflow.execute<typeof handleComplaint>('handleComplaint', {
  taskQueue,
  workflowId: 'complaint-1042',
  args: ['1042', 'The teapot arrived without its lid.'],
});
console.log(await worker.runUntil(outcome));
await Promise.all([connection.close(), client.connection.close()]);
