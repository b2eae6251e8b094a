// Talks to a user, and passes questions on to the Research Agent.
import { Agent } from 'evercrew/swarm';
import type { Research } from './research-agent.ts';

const agent = new Agent({ name: 'Conversation Agent', capabilities: ['conversation'] });

agent.registerTaskHandler<{ conversationId: string; text: string }>(
  'conversation.message',
  async ({ conversationId, text }) => {
    // The server keeps this, so it outlives the process.
    const key = `questions/${conversationId}`;
    const questions = (await agent.requestService<string[] | null>('storage', { action: 'get', key })) ?? [];
    if (!text.endsWith('?'))
      return questions.length > 0 ? `So far you asked: ${questions.join(' ')}` : 'Ask me anything.';

    const { findings } = await agent.requestAgentTask<Research>('Research Agent', {
      taskType: 'research.query',
      query: text,
    });
    // A task that is cut off runs again, so writing it twice must do no harm.
    await agent.requestService('storage', { action: 'set', key, value: [...new Set([...questions, text])] });
    return findings.join(' ') || 'The Research Agent found nothing on that.';
  },
);

await agent.connect();
console.log(`${agent.name} is connected.`);
