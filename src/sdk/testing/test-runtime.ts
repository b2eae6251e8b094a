import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Duration, deadlineOf } from '../../agent/skills/durable.ts';
import { warnOfIgnoredOptions } from '../../common/warnings.ts';
import { isAtRest, skipToNextWake } from '../../core/waits/skip-time.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { DEFAULT_LIMITS, type Limits } from '../../protocol/limits.ts';
import { readSettings } from '../../runtime/settings.ts';
import type { Store } from '../../store/store.ts';
import type { Agent } from '../library/agent.ts';
import { Session } from '../library/session.ts';
import { type Script, type ScriptedModel, scriptedModel } from './scripted-model.ts';

const REST_MS = 20;

export interface TestRuntime {
  /** The model that every agent calls, whichever it names. */
  readonly model: ScriptedModel;
  readonly dataDir: string;
  /**
   * Ends the waits that would end within this time, one after the other. It first lets all work come to rest, and resolves
   * once it has again. `Date.now()` and schedules keep the real time.
   */
  skipTime(duration: Duration): Promise<void>;
  /** Sends a notification as `agent.notify()` does, with all work at rest before and after. */
  notify(agent: Pick<Agent, 'notify'>, key: string, data?: unknown): Promise<void>;
  /** Closes the agents, stops Temporal and removes the folder. Then it throws if the script was not followed. */
  close(): Promise<void>;
}

/**
 * Gives a test a Temporal server and a store of its own, in a temporary folder, and a scripted model. Every agent
 * that this process uses runs on them until `close()`, so tests that use it in one process must not overlap.
 */
export async function testRuntime(script: Script, options: { limits?: Partial<Limits> } = {}): Promise<TestRuntime> {
  const { limits } = options;
  warnOfIgnoredOptions('testRuntime()', options, ['limits']);
  warnOfIgnoredOptions('testRuntime({ limits })', limits, Object.keys(DEFAULT_LIMITS));
  // Only where to find Temporal comes from the environment: a test must never reach a real deployment.
  const { EVERCREW_TEMPORAL_BIN, EVERCREW_TEMPORAL_SOURCE, EVERCREW_LOG } = process.env;
  const defaults = readSettings({ EVERCREW_TEMPORAL_BIN, EVERCREW_TEMPORAL_SOURCE, EVERCREW_LOG });
  const dataDir = await mkdtemp(join(tmpdir(), 'evercrew-test-'));
  const model = await scriptedModel(script);
  const settings = { ...defaults, dataDir, temporalUi: false, limits: { ...defaults.limits, ...limits } };
  const session = new Session({ settings, model: model.model });
  const uninstall = session.install();

  /** Resolves with the store, once nothing can move. An agent's first use starts the runtime. */
  async function rest(): Promise<Store> {
    const release = session.hold();
    try {
      for (;;) {
        const store = (await session.started())?.runtime.store;
        if (!store) throw new EvercrewError('SETUP', 'No agent has been used yet, so nothing waits.');
        // A message or a job that was sent without awaiting it may not be in the store yet.
        await sleep(REST_MS);
        if (await store.read(isAtRest)) return store;
      }
    } finally {
      release();
    }
  }

  return {
    model,
    dataDir,
    async skipTime(duration) {
      const deadline = deadlineOf('The duration of skipTime()', duration);
      let left = 'at' in deadline ? deadline.at - Date.now() : deadline.ms;
      for (let store = await rest(); left > 0; store = await rest())
        left -= await store.write((tx) => skipToNextWake(tx, left));
    },
    async notify(agent, key, data) {
      await rest();
      await agent.notify(key, data);
      await rest();
    },
    async close() {
      uninstall();
      await session.close();
      await model.close();
      await rm(dataDir, { recursive: true, force: true, maxRetries: 5 });
      model.verify();
    },
  };
}
