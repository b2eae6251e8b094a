// npm run demo: an agent and its worker live through kill -9, on a real Temporal server in a temporary folder.
import { parseArgs } from 'node:util';
import { runAndCleanUp } from '../harness/sandbox.ts';
import { judge } from './checks.ts';
import { scene, verdict } from './narrator.ts';
import { playStory } from './story.ts';

runAndCleanUp(async () => {
  const { stay } = parseArgs({ options: { stay: { type: 'boolean' } } }).values;
  console.log('The model in this demo is a script, not an AI. The server, the skills, Temporal and the kill are real.');
  const { server, evidence } = await playStory();

  scene('7. Check');
  const checks = judge(evidence);
  for (const { holds, claim } of checks) verdict(holds, claim);
  const failed = checks.filter(({ holds }) => !holds).length;
  scene(failed > 0 ? `${failed} of ${checks.length} checks failed.` : `All ${checks.length} checks passed.`);

  if (stay) {
    console.log(`The Temporal UI is at ${(await server.health()).temporal.ui}. Press Ctrl-C to end and clean up.`);
    await server.program.exited;
  } else {
    console.log('To look at all this in the Temporal UI, run: npm run demo -- --stay');
  }
  return failed > 0 ? 1 : 0;
});
