import { shorten } from '../../protocol/job.ts';
import { stripTags } from '../../protocol/tags.ts';
import type { JobOpening } from '../../protocol/temporal.ts';
import { cut } from '../../protocol/text.ts';
import { jobStateOf, nextPending, runningTurn } from '../../store/rows.ts';
import type { Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { markTaken } from '../backlog/backlog.ts';
import { jobText } from '../turns/job-text.ts';
import { openThread, positionIn } from '../turns/workflow-start.ts';

/** An opening must fit in one of Temporal's payloads. */
const RECENT_INTERACTIONS = 100;

export async function openJob(tx: Tx, job: Thread): Promise<JobOpening> {
  const turn = await runningTurn(tx.db, job.n);
  const next = await nextPending(tx.db, job.n);
  const state = await jobStateOf(tx.db, job.n);
  // Otherwise that is left to its first model call.
  if (state.status !== 'running') markTaken(tx, job);
  return {
    ...(await openThread(tx, job)),
    position: turn ? await positionIn(tx, turn) : next && { turn: next.seq, step: 0 },
    job: shorten({ ...state, interactions: state.interactions.slice(-RECENT_INTERACTIONS) }),
    partialResult: cut(stripTags(await jobText(tx.db, job.n))),
  };
}
