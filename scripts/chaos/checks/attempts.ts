/** Promise 2, for model calls, skills and remote handlers alike. */
import type { Attempt, Ledger, ModelCall } from '../ledger.ts';

/** A server notices that an outage is over, or that it has begun, within this time. */
export const AFTERMATH_MS = 6000;

/**
 * Attempts may race, so a later one proves nothing by itself. It was redone if it was scheduled after the outcome was
 * known to be recorded, or ran in the recorded attempt's process, which would have had to join that one.
 */
export function checkNotRedone(
  ledger: Ledger,
  what: string,
  attempts: Attempt[],
  recordedBy: number,
  winner?: Attempt,
) {
  const inOrder = attempts.toSorted((a, b) => a.at - b.at);
  const later = winner ? inOrder.slice(inOrder.indexOf(winner) + 1) : [];
  const redone = attempts.find(
    (each) => each.since > recordedBy || (each.process === winner?.process && later.includes(each)),
  );
  if (!redone) return;
  const brief = ({ nonce, process, since, at }: Attempt) => ({ nonce, process, since, at });
  const evidence = { recorded: winner && brief(winner), recordedBy, redone: brief(redone) };
  ledger.violate('redone', `${what} ran again after its outcome was recorded.`, evidence);
}

/** What a server recorded, it recorded before it died. */
export function recordedBy(ledger: Ledger, winner: Attempt | undefined, seenAt: number): number {
  return Math.min(seenAt, ledger.deaths.get(winner?.process ?? '') ?? seenAt);
}

export function checkModelCall(ledger: Ledger, winner: ModelCall, seenAt: number): void {
  const attempts = [...ledger.modelCalls.values()].filter(({ position }) => position === winner.position);
  const what = `The model call ${winner.position}`;
  checkNotRedone(ledger, what, attempts, recordedBy(ledger, winner, seenAt), winner);
}

/** The run of a skill or a handler that gave this result. */
export function winnerOf(ledger: Ledger, id: string, result: unknown): Attempt | undefined {
  const winner = ledger.starts.get(id)?.find(({ nonce }) => nonce === Object(result).nonce);
  if (!winner) ledger.violate('lost', `The result of ${id} is from none of its runs.`, result);
  return winner;
}

/** A reply can reach the store after its agent has died, so only the time at which it was seen counts. */
export function checkTask(ledger: Ledger, id: string, result: unknown, seenAt: number): void {
  checkNotRedone(ledger, `The task ${id}`, ledger.starts.get(id) ?? [], seenAt, winnerOf(ledger, id, result));
}

/** What holds for every run, recorded or not. */
export function checkStarts(ledger: Ledger): void {
  const owners = new Map<string, string>();
  for (const [id, starts] of ledger.starts) {
    const object = (what: string) => ledger.violate('redone', `The ${starts[0]?.of} ${id} ${what}.`, starts);
    const keys = new Set(starts.map(({ key }) => key));
    if (keys.size > 1) object('ran under several keys');
    if (new Set(starts.map(({ process }) => process)).size < starts.length) object('ran twice in one process');
    if (
      starts[0]?.of === 'skill' &&
      starts.some((start, index) => wasTakenFromLiving(ledger, starts[index - 1], start))
    )
      object('was taken over from a server that was alive');
    for (const key of keys) {
      if (owners.has(key)) object(`shares its key with ${owners.get(key)}`);
      owners.set(key, id);
    }
  }
}

/** Neither a blocked event loop nor an outage of Temporal or Postgres may cost a server its calls. */
function wasTakenFromLiving(ledger: Ledger, earlier: Attempt | undefined, later: Attempt): boolean {
  if (!earlier) return false;
  // A server that thaws goes on with a run that it had only just been given, so that run may be reported second.
  const servers = [earlier, later].map(({ process }) => process.split('#')[0]);
  return !ledger.hadOutage(new RegExp(servers.join('|')), earlier.at - AFTERMATH_MS, later.at);
}
