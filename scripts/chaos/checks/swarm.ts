import type { Ledger, RequestRecord } from '../ledger.ts';
import { resultOf } from '../script.ts';
import { checkTask } from './attempts.ts';
import { expectSame } from './same.ts';

export function checkRequest(ledger: Ledger, { id, script, outcomes }: RequestRecord): void {
  const [first] = outcomes;
  if (!first) return;
  if (outcomes.some(({ error }) => error)) {
    ledger.violate('failed', `The request ${id} failed.`, outcomes);
    return;
  }
  if (!script) checkTask(ledger, id, first.result, first.at);
  for (const { result } of outcomes) {
    expectSame(ledger, 'lost', `the outcome of ${id}`, result, script ? resultOf(script) : first.result);
  }
}

/** Mail may come again after a crash, but its first arrivals are in order, and none that was stored is missing. */
export function checkMail(ledger: Ledger): void {
  const arrivals = new Map([...ledger.starts.keys()].map((id, place) => [id, place]));
  const latest = new Map<string, { id: string; place: number }>();
  for (const [id, { route, isStored }] of ledger.mail) {
    const place = arrivals.get(id);
    if (place === undefined) {
      if (isStored) ledger.violate('lost', `The mail ${id} from ${route} was stored, and never arrived.`);
      continue;
    }
    const before = latest.get(route);
    if (before && before.place > place) ledger.violate('shown', `The mail ${id} overtook ${before.id}, from ${route}.`);
    latest.set(route, { id, place });
  }
}
