// Temporal's plugin for the OpenAI Agents SDK, with Workflow Streams. Its arguments name a Temporal server.
import { fileURLToPath } from 'node:url';
import { setTracingDisabled } from '@openai/agents-core';
import { OpenAIProvider } from '@openai/agents-openai';
import { Client, Connection } from '@temporalio/client';
import { OpenAIAgentsPlugin } from '@temporalio/openai-agents';
import { DefaultLogger, NativeConnection, Runtime, Worker } from '@temporalio/worker';
import { WorkflowStreamClient } from '@temporalio/workflow-streams/client';
import { host, INSTRUCTIONS, LOOK_UP, lookUp } from './host.js';

const [address, namespace] = process.argv.slice(2);
const taskQueue = 'plugin';
const topic = 'events';

setTracingDisabled(true);
Runtime.install({ logger: new DefaultLogger('ERROR') });

const plugin = new OpenAIAgentsPlugin({
  modelProvider: new OpenAIProvider({ baseURL: process.env.OPENAI_BASE_URL, apiKey: 'none', useResponses: false }),
  modelParams: { startToCloseTimeout: '1 minute', streamingTopic: topic, streamingBatchInterval: '100ms' },
});
const client = new Client({ connection: await Connection.connect({ address }), namespace, plugins: [plugin] });
const worker = await Worker.create({
  // As evercrew's, since gzip on loopback would be counted against the plugin.
  connection: await NativeConnection.connect({ address, grpcCompression: { codec: 'none' } }),
  namespace,
  taskQueue,
  stickyQueueScheduleToStartTimeout: '1 minute',
  plugins: [plugin],
  activities: { [LOOK_UP.name]: lookUp },
  workflowsPath: fileURLToPath(new URL('./plugin-workflow.js', import.meta.url)),
  bundlerOptions: {
    // The Agents SDK has dynamic imports, and a workflow bundle must be one file.
    webpackConfigHook(config) {
      const oneFile = { publicPath: '', chunkLoading: false, asyncChunks: false, globalObject: 'globalThis' };
      return { ...config, output: { ...config.output, ...oneFile } };
    },
  },
});

await host(async (workflowId) => {
  const args = [{ instructions: INSTRUCTIONS, tool: LOOK_UP, topic }];
  // With the default timeout of 10 s, a busy worker would also have to replay.
  const options = { workflowId, taskQueue, args, workflowTaskTimeout: '1 minute' };
  const chat = await client.workflow.start('pluginChat', options);
  const stream = WorkflowStreamClient.create(client, workflowId);
  await stream.getOffset();

  let turn;
  void (async () => {
    // By default a subscriber rests for 100 ms between polls, which would be counted against the plugin.
    for await (const { data } of stream.topic(topic).subscribe(0, { pollCooldown: 0 })) {
      if (data.type === 'output_text_delta') turn.onText();
      if (data.type === 'turn_ended') turn.end(data.toolsRun);
    }
    throw new Error(`The stream of ${workflowId} has ended.`);
  })();

  return (text, onText) =>
    new Promise((end, fail) => {
      turn = { onText, end };
      chat.signal('message', text).catch(fail);
    });
});
await worker.run();
