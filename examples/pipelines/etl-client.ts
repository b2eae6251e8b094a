// Saves etl.json and runs it, from code.
import { readFileSync } from 'node:fs';
import { Orchestrator } from 'evercrew/swarm';

const orchestrator = new Orchestrator();
await orchestrator.registerWorkflow(JSON.parse(readFileSync(new URL('etl.json', import.meta.url), 'utf8')));

const run = await orchestrator.executeWorkflow('etl', { month: '2026-03' });
for (const [id, { status }] of Object.entries(run.steps)) console.log(`${id} ${status}`);
console.log(JSON.stringify(run.output));
