import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { warnOfIgnoredOptions } from '../../common/warnings.ts';
import { DEFAULT_LIMITS, type Limits } from '../../protocol/limits.ts';
import { readSettings } from '../../runtime/settings.ts';
import { Session } from '../library/session.ts';
import { type Script, type ScriptedModel, scriptedModel } from './scripted-model.ts';

export interface TestRuntime {
  /** The model that every agent calls, whichever it names. */
  readonly model: ScriptedModel;
  readonly dataDir: string;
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

  return {
    model,
    dataDir,
    async close() {
      uninstall();
      await session.close();
      await model.close();
      await rm(dataDir, { recursive: true, force: true, maxRetries: 5 });
      model.verify();
    },
  };
}
