import { Agent } from 'evercrew';
import { scriptedModel } from 'evercrew/testing';
import { chooseModel } from '../choose-model.ts';

const standIn = () => scriptedModel(() => JSON.stringify({ euros: 12, reason: 'A new lid costs that much.' }));

export default new Agent({
  name: 'Claims',
  behavior: "You settle customers' complaints fairly.",
  model: await chooseModel(standIn),
});
