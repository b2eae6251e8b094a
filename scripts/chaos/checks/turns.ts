/** What holds for the turns of any chat or job. */
import { asText } from '../../../src/protocol/json.ts';
import type { Ledger, ModelCall } from '../ledger.ts';
import { repliesIn } from '../model.ts';
import type { Reader, Seen } from '../reader.ts';
import { checkModelCall } from './attempts.ts';
import { checkCall } from './calls.ts';
import { expectList, expectSame } from './same.ts';

/** Returns the recorded replies, in order. */
export function checkTurns(ledger: Ledger, reader: Reader): ModelCall[] {
  const ends = reader.named('end');
  const bounds = reader.events.flatMap(({ name, data }) =>
    name === 'start' || name === 'end' ? [`${name} ${data.turnId}`] : [],
  );
  const turns = [...new Set(reader.named('start').map(({ data }) => data.turnId))].sort(
    (a, b) => a.length - b.length || a.localeCompare(b),
  );
  const oneByOne = turns.flatMap((turn) => [`start ${turn}`, `end ${turn}`]);
  expectList(ledger, `the order of turns in ${reader.path}`, bounds, oneByOne);

  const replies = ends.flatMap((end) => checkTurn(ledger, reader, end));
  const results = new Map(reader.named('toolResult').map(({ data }) => [data.callId, asText(data.result)]));
  for (const [index, reply] of replies.entries()) {
    const what = `what ${reply.nonce} in ${reader.path} was shown of earlier`;
    const earlier = replies.slice(0, index).map(({ nonce }) => nonce);
    expectList(ledger, `${what} replies`, reply.replies, earlier);
    for (const [id, shown] of Object.entries(reply.results)) {
      // A long result may be clipped.
      expectSame(ledger, 'lost', `${what} call ${id}`, shown.slice(0, 200), results.get(id)?.slice(0, 200));
    }
    const summary = ledger.modelCalls.get(reply.summary ?? '');
    if (summary) checkModelCall(ledger, summary, reply.at);
    if (summary?.isSpoiled) ledger.violate('shown', `The broken summary ${summary.nonce} was kept.`);
  }
  return replies;
}

function checkTurn(ledger: Ledger, reader: Reader, end: Seen<'end'>): ModelCall[] {
  const { turnId, status, text } = end.data;
  const where = `${turnId} in ${reader.path}`;
  if (status === 'failed') ledger.violate('failed', `${where} failed.`, end.data);
  const isStopped = status === 'stopped';
  const replies = repliesIn(text).flatMap((nonce) => ledger.modelCalls.get(nonce) ?? []);
  const whole = replies.map((reply) => reply.text).join('\n\n');
  // A stopped turn keeps what had been streamed of its last reply.
  const recorded = isStopped ? replies.slice(0, -1) : replies;
  if ((isStopped ? !whole.startsWith(text) : whole !== text) || recorded.some(({ isSpoiled }) => isSpoiled)) {
    ledger.violate('shown', `The text of ${where} is not made of whole replies.`, { text, whole });
  }
  const steps = replies.map(({ step }) => step);
  expectList(ledger, `the steps of ${where}`, steps, [...replies.keys()]);
  if (status === 'completed' && replies.length <= (replies[0]?.script?.rounds.length ?? 0)) {
    ledger.violate('lost', `${where} completed before its model had finished.`, end.data);
  }

  const calls = reader.named('toolCall').filter(({ data }) => data.turnId === turnId);
  const results = reader.named('toolResult').filter(({ data }) => data.turnId === turnId);
  const firstCallOf = ({ nonce }: ModelCall) => calls.find(({ data }) => data.callId === `${nonce}.0`);
  const asked: string[] = [];
  for (const reply of replies.filter((each) => recorded.includes(each) || firstCallOf(each))) {
    checkModelCall(ledger, reply, (firstCallOf(reply) ?? end).at);
    asked.push(...(reply.script?.rounds[reply.step] ?? []).map((_, index) => `${reply.nonce}.${index}`));
  }
  const idsOf = (events: { data: { callId: string } }[]) => events.map(({ data }) => data.callId);
  expectList(ledger, `the calls of ${where}`, idsOf(calls), asked);
  expectList(ledger, `the results of ${where}`, idsOf(results).sort(), asked.toSorted());
  for (const result of results) checkCall(ledger, reader, result, isStopped);
  return replies;
}
