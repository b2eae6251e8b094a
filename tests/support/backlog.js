import { until } from './processes.js';
import { gate } from './stage.js';

/** The settings for a server whose backlog `holdBacklog` can fill. */
export const ONE_MODEL_CALL = { EVERCREW_MAX_MODEL_CALLS: '1' };

/**
 * Keeps the only model call open, with so many jobs behind it that the last stay in the backlog. Gives the last job, and
 * a function that lets them all finish.
 */
export async function holdBacklog(server, agent = 'plain') {
  const { open, opened } = gate();
  const first = server.stage.play(() => opened.then(() => 'Done.'));
  await server.post('/v1/jobs', { agent, task: first.text });
  await until(() => first.requests.length);
  let last;
  // A hundred wait for the model, and a few more may have been on their way by then.
  for (let count = 0; count < 140; count++) last = await server.post('/v1/jobs', { agent, task: 'Wait' });
  return { last, release: open };
}
