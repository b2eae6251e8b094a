import type { Ledger } from '../ledger.ts';
import type { Reader, Seen } from '../reader.ts';
import { type Call, promptOf, SKILL_ANSWER, SKILLS, STEPS } from '../script.ts';
import { AFTERMATH_MS, checkNotRedone, checkTask, recordedBy, winnerOf } from './attempts.ts';
import { expectList, expectSame } from './same.ts';

/** Checks one call of a recorded reply against its result. */
export function checkCall(ledger: Ledger, reader: Reader, { data, at }: Seen<'toolResult'>, isStopped: boolean): void {
  const { callId: id, ok, result } = data;
  const call = ledger.calls.get(id);
  const error: string = ok ? '' : Object(result).error;
  const starts = ledger.starts.get(id) ?? [];

  if (call?.kind === 'dispatch') {
    const jobs = reader.named('WorkerDispatched').filter((event) => event.data.task === promptOf(call.job));
    const ids = jobs.map((event) => event.data.jobId);
    expectList(ledger, `the jobs that ${id} dispatched`, ids, ok ? [Object(result).jobId] : []);
  }
  if (call?.kind === 'peer' && ok) checkTask(ledger, id, result, at);
  if (call?.kind === 'invoice' && ok) checkInvoice(ledger, id, Object(result), at, reader.path.includes('/jobs/'));
  if (call?.kind === 'skill') {
    const winner = ok ? winnerOf(ledger, id, result) : undefined;
    checkNotRedone(ledger, `The skill call ${id}`, starts, recordedBy(ledger, winner, at), winner);
    const { once, needsApproval } = SKILLS[call.name];
    if (once && starts.length > 1) ledger.violate('redone', `The once skill call ${id} started twice.`, starts);
    if (needsApproval) checkApproval(ledger, reader, id);
  }
  if (!ok && !(isStopped && error.startsWith('The user stopped')) && !isExplained(ledger, id, call, error, at)) {
    ledger.violate('failed', `The call ${id} in ${reader.path} failed.`, { error, starts });
  }
}

function checkInvoice(ledger: Ledger, id: string, result: Record<string, unknown>, at: number, isInJob: boolean): void {
  expectSame(
    ledger,
    'lost',
    `what ${id} waited for`,
    [result.paid, result.answer],
    [id, isInJob ? SKILL_ANSWER + id : undefined],
  );
  for (const [index, step] of STEPS.entries()) {
    const winner = winnerOf(ledger, `${id}/${step}`, result[step]);
    // A step's result is in the store before the next step starts.
    const seenAt = ledger.starts.get(`${id}/${STEPS[index + 1]}`)?.[0]?.at ?? at;
    const starts = ledger.starts.get(`${id}/${step}`) ?? [];
    checkNotRedone(ledger, `The step ${id}/${step}`, starts, recordedBy(ledger, winner, seenAt), winner);
  }
}

function isExplained(ledger: Ledger, id: string, call: Call | undefined, error: string, at: number): boolean {
  if (error.includes('crashed its process'))
    return [id, ...STEPS.map((step) => `${id}/${step}`)].some((each) => wasKilledAtWork(ledger, each));
  if (error.includes('is not run again')) return ledger.outages.length > 10;
  if (call?.kind !== 'skill') return false;
  const { once, needsApproval } = SKILLS[call.name];
  if (error.startsWith('A person refused')) return needsApproval && !call.approve;
  const askedAt = ledger.modelCalls.get(id.split('.')[0] ?? '')?.at ?? at;
  return once && error.includes('must not start twice') && ledger.hadOutage(/server/, askedAt - AFTERMATH_MS, at);
}

/** A call is taken for the cause of a crash if its third or a later run is killed just as its code runs. */
export function wasKilledAtWork(ledger: Ledger, id: string): boolean {
  const starts = ledger.starts.get(id) ?? [];
  const last = starts.at(-1);
  const isKilled = last !== undefined && ledger.hadOutage(/server/, last.at - AFTERMATH_MS, last.at + 1000);
  return isKilled && ledger.outages.length > 2;
}

function checkApproval(ledger: Ledger, reader: Reader, id: string): void {
  const decision = ledger.decisions.get(id);
  const requests = reader.named('ApprovalRequested').filter(({ data }) => data.callId === id);
  const endings = reader
    .named('ApprovalResolved')
    .filter(({ data }) => data.approvalId === requests[0]?.data.approvalId);
  const evidence = { decision, requests, endings, starts: ledger.starts.get(id) };
  const [ending] = endings;
  if (requests.length > 1 || endings.length !== requests.length) {
    ledger.violate('shown', `The call ${id} has not one approval with one end.`, evidence);
  }
  const isAsDecided = ending?.data.withdrawn ? !decision?.isAccepted : ending?.data.approved === decision?.approved;
  if (!isAsDecided) ledger.violate('lost', `The approval of ${id} did not end as it was decided.`, evidence);
  if (evidence.starts?.some(({ at }) => !ending?.data.approved || !decision || at < decision.sentAt)) {
    ledger.violate('unapproved', `The call ${id} ran without an approval.`, evidence);
  }
}
