/** Runs evercrew's main job on a real model, and says how far the model got. It is no part of `npm test`. */
import { randomInt } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { Agent, type AgentOptions, defaultModel, Model, TAgentMode } from 'evercrew';

const USAGE = `Usage: npm run try-model -- [NAME] [--api chat|responses|messages] [--url BASE_URL] [--temperature N] [--ask TEXT]
       npm run try-model -- --module FILE     whose default export is an agent's model, such as google('…')`;

const text = { type: 'string' } as const;
const { values, positionals } = parseArgs({
  options: { api: text, url: text, module: text, ask: text, temperature: text, help: { type: 'boolean' } },
  allowPositionals: true,
});

async function chosenModel(): Promise<AgentOptions['model']> {
  const { api, url: baseURL, module } = values;
  const temperature = values.temperature === undefined ? undefined : Number(values.temperature);
  const name = positionals[0] ?? defaultModel();
  if (module) return (await import(pathToFileURL(resolve(module)).href)).default;
  if (api === 'messages') return Model.Anthropic(name, { baseURL, temperature });
  if ((api ?? baseURL ?? temperature) === undefined) return name;
  if (api === undefined || api === 'chat' || api === 'responses')
    return Model.OpenAI(name, { api, baseURL, temperature });
  throw new Error(`There is no API "${api}".\n${USAGE}`);
}

async function tryModel(): Promise<boolean> {
  const agent = new Agent({
    name: 'Stockkeeper',
    behavior: 'You help the staff of a warehouse.',
    model: await chosenModel(),
    mode: TAgentMode.WORKER,
    maxSteps: 4,
  });
  // The model cannot guess this number, so a reply that holds it has come through the skill.
  const units = randomInt(101, 1000);
  let isCalledByWorker = false;
  agent.addSkill({
    name: 'stock_level',
    description: 'Gives the number of units of a product in stock.',
    process({ product }, { jobId }) {
      isCalledByWorker ||= jobId !== undefined;
      return { product, units };
    },
  });

  try {
    const ask = values.ask ?? 'Dispatch a background worker to find the stock level of bolts.';
    const reply = await agent.prompt(ask).then(String, (error) => `(${error})`);
    const [job] = await agent.jobs.list();
    if (job?.chatId) await printTranscript(agent, job.chatId);
    else console.log(`Agent: ${reply}\n`);
    const steps = {
      'The agent dispatched a worker': job !== undefined,
      'The worker called the skill': isCalledByWorker,
      "The worker's result holds the skill's number": job?.result?.includes(String(units)) ?? false,
      'The number came back in the chat': job !== undefined && reply.includes(String(units)),
    };
    for (const [step, isDone] of Object.entries(steps)) console.log(`${isDone ? 'yes' : 'NO '}  ${step}`);
    return Object.values(steps).every(Boolean);
  } finally {
    await agent.close();
  }
}

async function printTranscript(agent: Agent, chatId: string): Promise<void> {
  const { turns, jobs } = await agent.chat(chatId).export();
  const all = [
    ...turns.map((turn) => ({ who: 'Agent', ...turn })),
    ...jobs.flatMap((job) => job.turns.map((turn) => ({ who: 'Worker', ...turn }))),
  ];
  for (const { who, cause, prompt, steps, error } of all.sort((a, b) => a.createdAt - b.createdAt)) {
    console.log(cause === 'report' ? "The worker's report arrives." : `${cause}: ${prompt}`);
    for (const { text, calls, usage } of steps) {
      const made = calls.map((call) => `${call.name}(${JSON.stringify(call.arguments)})`);
      console.log(`  ${who} [${usage.inputTokens} tokens in]: ${[text, ...made].join(' ').trim()}`);
    }
    if (error) console.log(`  Failed: ${error}`);
  }
  console.log();
}

if (values.help) console.log(USAGE);
else {
  const dataDir = mkdtempSync(join(tmpdir(), 'evercrew-try-model-'));
  // The trial must leave nothing in a real deployment.
  for (const name of Object.keys(process.env))
    if (/^(TEMPORAL_|EVERCREW_DATABASE_URL)/.test(name)) delete process.env[name];
  process.env.EVERCREW_DATA = dataDir;
  try {
    process.exitCode = (await tryModel()) ? 0 : 1;
  } finally {
    rmSync(dataDir, { recursive: true, force: true, maxRetries: 5 });
  }
}
