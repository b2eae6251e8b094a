import type { PipelineDefinition } from '../../protocol/pipeline.ts';

/** A first pipeline, which any hosted agent can run. */
export function examplePipeline(agent: string): PipelineDefinition {
  return {
    name: 'briefing',
    description: 'Looks into several topics side by side, then writes one summary.',
    steps: [
      { id: 'research', agent, forEach: '{{input.topics}}', task: 'Find one fact about this topic: {{item}}' },
      { id: 'summary', agent, task: 'Write a short briefing from these findings:\n{{research.response.content}}' },
    ],
  };
}

/** There is none for any other pipeline. */
export function exampleInput({ name, description }: PipelineDefinition): object | undefined {
  const example = examplePipeline('');
  const isExample = name === example.name && description === example.description;
  return isExample ? { topics: ['retries', 'timeouts', 'approvals', 'schedules'] } : undefined;
}
