import { inject, onTestFinished } from 'vitest';
import { sparePort } from './ports.js';
import { cleanEnv, run } from './processes.js';

const TUNING = [
  'frontend.enableServerVersionCheck=false',
  'history.transferProcessorMaxPollRPS=2000',
  'matching.numTaskqueueReadPartitions=1',
  'matching.numTaskqueueWritePartitions=1',
];

/** A Temporal that is not evercrew's own, with the namespaces "crew" and "other". */
export async function startTemporal({ flags = [], onFinished = onTestFinished } = {}) {
  const port = await sparePort();
  const args = `server start-dev --headless --ip 127.0.0.1 --port ${port} -n crew -n other`.split(' ');
  const tuning = TUNING.flatMap((value) => ['--dynamic-config-value', value]);
  const temporal = run(inject('temporalBin'), [...args, ...tuning, ...flags], { env: cleanEnv() });
  onFinished(() => temporal.kill('SIGKILL'));
  await temporal.printed(/Server:/);
  return { ...temporal, port, env: { TEMPORAL_ADDRESS: `127.0.0.1:${port}`, TEMPORAL_NAMESPACE: 'crew' } };
}
