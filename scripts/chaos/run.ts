import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { scriptedModel } from 'evercrew/testing';
import { messageOf } from '../../src/protocol/errors.ts';
import type { AgentInfo } from '../../src/protocol/resources.ts';
import { audit } from './checks/audit.ts';
import { Client } from './client.ts';
import { Deployment } from './deployment.ts';
import { keepEvidence } from './evidence.ts';
import { Faults } from './faults.ts';
import { Ledger } from './ledger.ts';
import { ChaosModel } from './model.ts';
import { planFaults, type Setup } from './plan.ts';
import { REMOTE } from './script.ts';
import { attend } from './stories/person.ts';
import { PIPELINES } from './stories/pipeline.ts';
import { Stage } from './stories/stage.ts';
import { until } from './until.ts';
import { Workload } from './workload.ts';

/** A restart would free work that is stuck, and so hide it. After this many faults, all work must end without one. */
const ROUND = 40;
const STUCK_MS = 60_000;

export interface Options {
  seed: string;
  setup: Setup;
  history: string;
  faults: number;
}

export interface Outcome {
  ledger: Ledger;
  landed: Faults['landed'];
}

export async function runChaos(options: Options, onProgress: (line: string) => void): Promise<Outcome> {
  const ledger = new Ledger(mkdtempSync(join(tmpdir(), 'evercrew-chaos-')));
  const model = new ChaosModel(ledger);
  const modelServer = await scriptedModel((request) => {
    modelServer.requests.length = 0;
    return model.respond(request);
  });
  const deployment = await Deployment.start(options, ledger, modelServer.baseURL);
  const client = new Client(ledger, deployment);
  const stage = new Stage(ledger, client, deployment);
  const faults = new Faults(stage, model);
  const all = attend(stage);

  try {
    await unlessStuck(stage, play(options, stage, faults, onProgress));
    if (deployment.anyServer()) await unlessStuck(stage, audit(stage, all));
    modelServer.verify();
  } catch (error) {
    ledger.violate('failed', messageOf(error));
  }
  all.close();
  if (ledger.violations.length > 0) await keepEvidence(stage);
  await deployment.sandbox.remove();
  return { ledger, landed: faults.landed };
}

async function play(
  { seed, setup, faults: count }: Options,
  stage: Stage,
  faults: Faults,
  say: (line: string) => void,
) {
  const { client, ledger } = stage;
  const agents = async () => (await client.get<{ agents: AgentInfo[] }>('/v1/agents')).agents;
  for (const definition of PIPELINES) await client.request('PUT', `/v1/pipelines/${definition.name}`, definition);
  await until(async () => (await agents()).filter(({ kind }) => kind === 'remote').length === REMOTE.length);

  const plan = planFaults(seed, setup, count);
  const workload = new Workload(stage, seed);
  do {
    await workload.keepUp(async () => {
      for (const fault of plan.splice(0, ROUND)) await faults.inject(fault);
    });
    await faults.mended();
    const mendedAt = Date.now();
    await until(async () => stage.open.size === 0 && (await agents()).every(({ mail }) => !mail?.waiting));
    const seconds = ((Date.now() - mendedAt) / 1000).toFixed(1);
    say(`${faults.landed.length} of ${count} faults. All work had ended ${seconds} s after the last was over.`);
  } while (plan.length > 0 && ledger.violations.length === 0);
}

async function unlessStuck({ ledger, open }: Stage, work: Promise<void>): Promise<void> {
  let isOver = false;
  ledger.movedAt = Date.now();
  const watch = until(() => isOver || Date.now() - ledger.movedAt > STUCK_MS);
  const hasEnded = await Promise.race([work.then(() => true), watch.then(() => false)]).finally(() => (isOver = true));
  const names = [...open].map(({ name }) => name);
  if (!hasEnded) ledger.violate('stuck', `Nothing has moved for ${STUCK_MS / 1000} s.`, { unfinished: names });
}
