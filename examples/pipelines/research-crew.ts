// The two hosted agents of research.yaml. Serve them with: evercrew serve examples/pipelines/research-crew.ts
import { Agent } from 'evercrew';
import { z } from 'zod';
import { chooseModel } from '../choose-model.ts';
import { researchStandIn } from './stand-in.ts';

const NOTES = new Map([
  ['octopus', 'An octopus has three hearts.'],
  ['venus', 'Venus takes longer to turn once than to circle the Sun.'],
  ['tides', 'Most coasts have two high tides a day.'],
]);

const model = await chooseModel(researchStandIn);

export const researcher = new Agent({
  name: 'Researcher',
  behavior: 'You look a topic up in the notes, and report what they say in one sentence.',
  model,
});

researcher.addSkill({
  name: 'look_up',
  description: 'Gives the note on a topic.',
  inputs: z.object({ topic: z.string() }),
  process: ({ topic }) => NOTES.get(topic.toLowerCase()) ?? `There is no note on ${topic}.`,
});

export const editor = new Agent({ name: 'Editor', behavior: 'You turn findings into one short paragraph.', model });
