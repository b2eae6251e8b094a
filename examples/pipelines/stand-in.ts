// What research-crew.ts runs on when there is no key. Its facts come from the skill's real results.
import { calls, finishes, scriptedModel } from 'evercrew/testing';
import { z } from 'zod';

const Findings = z.array(z.union([z.string(), z.object({ error: z.string() })]));

export function researchStandIn() {
  return scriptedModel(({ from, prompt, results }) => {
    if (from === 'chat') return 'I am a scripted model, and know only the steps of research.yaml.';
    const topic = /this topic: (.*)/.exec(prompt)?.[1];
    if (topic) return results.length === 0 ? calls('look_up', { topic }) : finishes(String(results[0]));
    const findings = Findings.parse(JSON.parse(/^\[.*\]$/m.exec(prompt)?.[0] ?? '[]'));
    const facts = findings.filter((finding) => typeof finding === 'string');
    return finishes(`${facts.length} of ${findings.length} topics are in. ${facts.join(' ')}`);
  });
}
