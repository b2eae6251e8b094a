// A chat as the plugin's guide builds one: a session on the workflow's heap, and a stream that carries the tokens.
import { Agent } from '@openai/agents-core';
import { activityAsTool, TemporalOpenAIRunner, WorkflowSafeMemorySession } from '@temporalio/openai-agents/workflow';
import { condition, defineSignal, setHandler } from '@temporalio/workflow';
import { WorkflowStream } from '@temporalio/workflow-streams/workflow';

export async function pluginChat({ instructions, tool, topic }) {
  const events = new WorkflowStream().topic(topic);
  const parameters = {
    type: 'object',
    properties: { key: { type: 'string' } },
    required: ['key'],
    additionalProperties: false,
  };
  const tools = [activityAsTool({ ...tool, parameters }, { startToCloseTimeout: '1 minute' })];
  const agent = new Agent({ name: 'Bench', instructions, model: 'instant', tools });
  const runner = new TemporalOpenAIRunner();
  const options = { session: new WorkflowSafeMemorySession(), stream: true, runConfig: { tracingDisabled: true } };

  const inbox = [];
  setHandler(defineSignal('message'), (text) => void inbox.push(text));
  for (;;) {
    await condition(() => inbox.length > 0);
    const run = await runner.run(agent, inbox.shift(), options);
    for await (const _ of run);
    await run.completed;
    const results = run.newItems.filter(({ type }) => type === 'tool_call_output_item');
    const toolsRun = results.filter(({ output }) => JSON.stringify(output).includes('value')).length;
    events.publish({ type: 'turn_ended', toolsRun });
  }
}
