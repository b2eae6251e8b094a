import type { AgentActivities, Elsewhere } from '../src/protocol/temporal.ts';

const NAMES = ['callModel', 'summarize', 'callSkill'] satisfies (keyof AgentActivities)[];
const ELSEWHERE: Elsewhere = { isElsewhere: true };

export type Activities = Record<string, (request: never) => Promise<unknown>>;

/**
 * The agents' activities as the shared queue has them: each passes its call to those of the agent's own queue, if this
 * process serves that. It takes at most `room` at once, so that long calls cannot crowd out the bookkeeping.
 */
export function createDirectActivities(servedOn: (queue: string) => Activities | undefined, room: number) {
  let running = 0;
  const pass = (name: string) => async (request: never, queue: string) => {
    const activity = servedOn(queue)?.[name];
    if (!activity || running >= room) return ELSEWHERE;
    running++;
    return activity(request).finally(() => running--);
  };
  return Object.fromEntries(NAMES.map((name) => [name, pass(name)]));
}
