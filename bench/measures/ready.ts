import { BARE_WORKER, interleave, type Measure, timeSeconds } from '../measure.ts';

/** From spawning `evercrew serve` on a data folder that exists, with Temporal stopped, until /healthz gives 200. */
export const ready: Measure = async (rig, rounds) => {
  const sandbox = rig.sandbox();
  let server = await rig.serve(sandbox);
  await server.program.kill('SIGTERM');

  const { evercrew, bare } = await interleave(rounds, {
    async evercrew() {
      const seconds = await timeSeconds(async () => {
        server = await rig.serve(sandbox);
      });
      await server.program.kill('SIGTERM');
      if (sandbox.temporalPid) throw new Error('Temporal outlived the server, so the next start would be too easy.');
      return seconds;
    },
    bare: () => timeSeconds(() => rig.run('load-worker.js')),
  });
  const baseline = { title: BARE_WORKER, samples: bare };
  return [{ title: 'Ready after a warm start', unit: 's', samples: evercrew, baseline, target: { atMost: 3 } }];
};
