import type { JobInfo } from 'evercrew';
import { EventLog } from '../../scripts/harness/events.ts';
import { BARE_WORKER, interleave, type Measure, timeSeconds } from '../measure.ts';

/** Everything is killed in the middle of a skill. From the restart, which follows at once, until it runs again. */
export const resume: Measure = async (rig, rounds) => {
  const sandbox = rig.sandbox();
  let server = await rig.serve(sandbox);

  const { evercrew, bare } = await interleave(rounds, {
    async evercrew() {
      const { id } = await server.post<JobInfo>('/v1/jobs', { agent: 'bench', task: 'call hang_once' });
      const running = new RegExp(`running ${id}\\.`);
      await server.program.printed(running);
      await sandbox.killAll();
      const seconds = await timeSeconds(async () => {
        server = await rig.serve(sandbox);
        await server.program.printed(running);
      });
      const log = new EventLog();
      await log.connect(`${server.url}/v1/jobs/${id}/events`);
      await log.find('WorkerCompleted').finally(() => log.close());
      return seconds;
    },
    bare: () => timeSeconds(() => rig.run('load-worker.js')),
  });
  const baseline = { title: BARE_WORKER, samples: bare };
  return [{ title: 'Work resumed after `kill -9`', unit: 's', samples: evercrew, baseline, target: { atMost: 10 } }];
};
