import { BARE_WORKER, type Figure, interleave, type Measure, timeSeconds } from '../measure.ts';

/** A library script with one prompt, from spawning it until it has exited. */
export const script: Measure = async (rig, rounds) => {
  const used = rig.sandbox();
  await rig.run('one-prompt.js', used);

  const { again, first, bare } = await interleave(rounds, {
    again: () => timeSeconds(() => rig.run('one-prompt.js', used)),
    first: () => timeSeconds(() => rig.run('one-prompt.js', rig.sandbox())),
    bare: () => timeSeconds(() => rig.run('load-worker.js')),
  });
  const baseline = { title: BARE_WORKER, samples: bare };
  const figure = (title: string, samples: number[]): Figure => {
    return { title, unit: 's', samples, baseline, target: { timesBaseline: 7 } };
  };
  return [figure('Script with one prompt', again), figure('Script with one prompt, in a new folder', first)];
};
