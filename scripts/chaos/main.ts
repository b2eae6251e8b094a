// npm run chaos [-- --setup NAME --faults N --seed TEXT]. docs/internals/chaos.md describes the method.

import { randomInt } from 'node:crypto';
import { rmSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { runAndCleanUp } from '../harness/sandbox.ts';
import { SETUPS } from './plan.ts';
import { runChaos } from './run.ts';
import { describeRun, describeViolations } from './summary.ts';

const USAGE = `Usage: npm run chaos -- [--setup NAME] [--history NAME] [--faults N] [--seed TEXT] [--keep]
  --setup   embedded (the default), or cluster: two replicas on Postgres.
  --history full (the default), or compact: the servers' EVERCREW_HISTORY.
  --faults  How many faults to inject. Default: 40.
  --seed    Letters and digits that fix the plan of work and faults, but not its timing. Default: random.
  --keep    Keeps the logs of a run that passes, too.`;

runAndCleanUp(async () => {
  const { values } = parseArgs({
    options: {
      setup: { type: 'string', default: 'embedded' },
      history: { type: 'string', default: 'full' },
      faults: { type: 'string', default: '40' },
      seed: { type: 'string', default: String(randomInt(1e6)) },
      keep: { type: 'boolean' },
      help: { type: 'boolean', short: 'h' },
    },
  });
  if (values.help) {
    console.log(USAGE);
    return 0;
  }
  const { seed, faults, history } = values;
  const setup = SETUPS.find((name) => name === values.setup);
  if (!setup) throw new Error(`There is no set-up "${values.setup}".\n${USAGE}`);
  if (!['full', 'compact'].includes(history)) throw new Error(`--history must be full or compact.\n${USAGE}`);
  if (!/^\d+$/.test(faults)) throw new Error(`--faults must be a whole number.\n${USAGE}`);
  if (!/^\w+$/.test(seed)) throw new Error(`--seed must be letters and digits.\n${USAGE}`);

  const command = `npm run chaos -- --setup ${setup} --history ${history} --faults ${faults} --seed ${seed}`;
  console.log(command);
  const outcome = await runChaos({ seed, setup, history, faults: Number(faults) }, console.log);
  const { ledger } = outcome;
  console.log(`\n${describeRun(outcome)}\n`);
  if (ledger.violations.length === 0) {
    if (values.keep) console.log(`The logs are in ${ledger.logs}.`);
    else process.once('exit', () => rmSync(ledger.logs, { recursive: true, force: true }));
    console.log(`Nothing was lost, redone, doubled or stuck, in ${Math.round(process.uptime())} s.`);
    return 0;
  }
  console.log(describeViolations(ledger));
  console.log(`\nFailed with the seed ${seed}. The logs are in ${ledger.logs}. To repeat the plan:\n  ${command}`);
  return 1;
});
