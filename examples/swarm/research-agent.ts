// Answers research queries from a few notes. A real one would search, or call `agent.requestService('llm', …)`.
import { Agent } from 'evercrew/swarm';

export interface Research {
  findings: string[];
}

const NOTES = [
  { about: /octopus/i, text: 'An octopus has three hearts.' },
  { about: /octopus|blood/i, text: 'Its blood is blue, because copper carries the oxygen.' },
  { about: /venus/i, text: 'Venus takes longer to turn once than to circle the Sun.' },
];

const agent = new Agent({ name: 'Research Agent', capabilities: ['research'] });

agent.registerTaskHandler<{ query: string }>('research.query', ({ query }): Research => {
  return { findings: NOTES.filter(({ about }) => about.test(query)).map(({ text }) => text) };
});

await agent.connect();
console.log(`${agent.name} is connected.`);
