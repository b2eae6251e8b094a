import type { AgentActivities, Elsewhere } from '../src/protocol/temporal.ts';

const NAMES = ['callModel', 'summarize', 'callSkill'] satisfies (keyof AgentActivities)[];
const ELSEWHERE: Elsewhere = { isElsewhere: true };

export type Activities = Record<string, (request: never) => Promise<unknown>>;

/**
 * The agent activities for the shared task queue. Each forwards its call to the agent's own activities, if this process
 * hosts the agent. At most `room` run at once, so that long calls cannot take the slots that bookkeeping needs.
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
