import { setTimeout as sleep } from 'node:timers/promises';
import type { TaskInfo } from '../../../src/protocol/resources.ts';
import type { RequestRecord } from '../ledger.ts';
import type { Command } from '../programs/reports.ts';
import { type Random, times } from '../random.ts';
import { HOSTED, promptOf, REMOTE } from '../script.ts';
import type { Life } from '../supervised.ts';
import { until } from '../until.ts';
import { jobEnded } from './person.ts';
import type { Stage, Story } from './stage.ts';

/** A task over HTTP, for a remote agent or the hosted one. */
export const task: Story = async (stage, id, random) => {
  const { client, ledger } = stage;
  const { record, to, task } = prepare(stage, id, random, random.pick(REMOTE));
  const path = `/v1/agents/${to}/tasks`;
  await client.postTwice(path, { id, taskData: { task } });
  const { result, error } = await client.post<TaskInfo>(`${path}?wait=true`, { id, taskData: { task } });
  record.outcomes.push({ result, error, at: Date.now() });
  if (record.script) await jobEnded(ledger, record.script);
};

/** A remote agent asks under an id: again if it is killed meanwhile, and once more after it has the answer. */
export const request: Story = async (stage, id, random) => {
  const [from, other] = pair(random);
  const { record, to, task } = prepare(stage, id, random, other);
  while (record.outcomes.length < 2) {
    const { length } = record.outcomes;
    const life = await lifeOf(stage, from);
    tell(life, { type: 'ask', id, to, task });
    await until(() => record.outcomes.length > length || stage.ledger.deaths.has(life.name));
  }
  if (record.script && !record.outcomes[0]?.error) await jobEnded(stage.ledger, record.script);
};

/** One-way messages. Those that a killed sender had not had confirmed may arrive or not. */
export const mail: Story = async (stage, id, random) => {
  const { ledger } = stage;
  const [from, to] = pair(random);
  const letters = times(random.between(3, 8), (index) => ({ id: `${id}-${index}`, pauseMs: random.pick([0, 0, 150]) }));
  const life = await lifeOf(stage, from);
  for (const { id, pauseMs } of letters) {
    ledger.mail.set(id, { route: `${life.name} to ${to}`, isStored: false });
    tell(life, { type: 'mail', id, to });
    await sleep(pauseMs);
  }
  const stored = () => letters.filter(({ id }) => ledger.mail.get(id)?.isStored);
  await until(() => stored().length === letters.length || ledger.deaths.has(life.name));
  await until(() => stored().every(({ id }) => ledger.starts.has(id)));
};

function prepare({ ledger }: Stage, id: string, random: Random, remote: string) {
  const script = random.chance(35) ? ledger.scripts.job(random, id, { mayCancel: false }) : undefined;
  const record: RequestRecord = { id, script, outcomes: [] };
  ledger.requests.set(id, record);
  return { record, to: script ? HOSTED : remote, task: script ? promptOf(script) : id };
}

function pair(random: Random): readonly [string, string] {
  return random.chance(50) ? REMOTE : [REMOTE[1], REMOTE[0]];
}

function lifeOf({ deployment }: Stage, name: string): Promise<Life> {
  return until(() => deployment.agents.find((agent) => agent.name === name)?.life);
}

function tell({ program }: Life, command: Command): void {
  program.writeLine(JSON.stringify(command));
}
