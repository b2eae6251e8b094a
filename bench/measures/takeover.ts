import type { JobInfo } from 'evercrew';
import { postgresBin } from '../../scripts/harness/postgres.ts';
import { startServices } from '../../scripts/harness/services.ts';
import { type Measure, timeSeconds } from '../measure.ts';

const FATES = [
  ['killed', 'SIGKILL'],
  ['frozen', 'SIGSTOP'],
] as const;

/** A replica is killed or frozen in the middle of a skill and of a model call. From then until another runs each again. */
export const takeover: Measure = async (rig, rounds) => {
  if (!postgresBin) {
    console.error('Skipped: takeover. Install Postgres, so that initdb is on PATH.');
    return [];
  }
  const { env } = await startServices(rig.sandbox(), { fsync: true });
  const samples = Object.fromEntries(
    FATES.flatMap(([fate]) => ['A skill', 'A model call'].map((what) => [titleOf(what, fate), [] as number[]])),
  );
  let heir = await rig.serve(rig.sandbox(env));

  for (const [round, [fate, signal]] of Array.from({ length: rounds }, () => FATES)
    .flat()
    .entries()) {
    // It is the only replica as yet, so it gets both calls.
    const doomed = heir;
    const start = (task: string) => doomed.post<JobInfo>('/v1/jobs', { agent: 'bench', task });
    const [working, talking] = await Promise.all([start('call hang_once'), start(`stall takeover-${round}`)]);
    const running = new RegExp(`running ${working.id}\\.`);
    const stalled = `stalled takeover-${round}\\.`;
    await Promise.all([doomed.program.printed(running), rig.model.printed(new RegExp(stalled))]);
    heir = await rig.serve(rig.sandbox(env));
    const stalledAgain = new RegExp(`${stalled}.*${stalled}`, 's');
    if (running.test(heir.program.output) || stalledAgain.test(rig.model.output)) {
      throw new Error('A call was taken over before the kill. The machine is too busy for this measure.');
    }

    doomed.program.signal(signal);
    const [skill, modelCall] = await Promise.all([
      timeSeconds(() => heir.program.printed(running)),
      timeSeconds(() => rig.model.printed(stalledAgain)),
    ]);
    await doomed.program.kill('SIGKILL');
    samples[titleOf('A skill', fate)]?.push(skill);
    samples[titleOf('A model call', fate)]?.push(modelCall);
    await heir.post(`/v1/jobs/${talking.id}/cancel`);
    const again = { id: working.id, agent: 'bench', task: working.task };
    const { status } = await heir.post<JobInfo>('/v1/jobs?wait=true', again);
    if (status !== 'completed') throw new Error(`The job that was taken over is ${status}.`);
  }
  return Object.entries(samples).map(([title, each]) => ({ title, unit: 's', samples: each, target: { atMost: 10 } }));
};

function titleOf(what: string, fate: string): string {
  return `${what} taken over from a ${fate} replica`;
}
