import { Agent } from 'evercrew';

export const ODD = 'a\0b \ud800 👩‍👧 "\\';
export const BIG = ODD.repeat(20_000);

const agent = new Agent({ name: 'A', id: 'a', model: 'test-model' });
agent.addSkill({ name: 'done', description: 'Returns a large result.', process: () => [BIG] });
agent.addSkill({
  name: 'open',
  description: 'Runs until it is stopped.',
  process: (_, { signal }) => new Promise((resolve) => signal.addEventListener('abort', resolve)),
});
export default agent;
