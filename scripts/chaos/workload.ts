import { setTimeout as sleep } from 'node:timers/promises';
import { Random } from './random.ts';
import { chat } from './stories/chat.ts';
import { job, schedule } from './stories/job.ts';
import { pipeline } from './stories/pipeline.ts';
import type { Stage } from './stories/stage.ts';
import { mail, request, task } from './stories/swarm.ts';

const STORIES = { chat, job, schedule, task, request, mail, pipeline };
const DECK = ['chat', 'chat', 'job', 'schedule', 'task', 'request', 'mail', 'pipeline'] as const;

const PAUSE_MS = 600;
/** Jobs and approvals count too. */
const MAX_OPEN = 40;

/** Begins the seed's stories, one after another. */
export class Workload {
  readonly #stage: Stage;
  readonly #seed: string;
  readonly #kinds: Generator<keyof typeof STORIES, never>;
  #count = 0;

  constructor(stage: Stage, seed: string) {
    this.#stage = stage;
    this.#seed = seed;
    this.#kinds = new Random(`${seed}/stories`).deal(DECK);
  }

  /** A deck's worth at once, and then at a steady pace for as long as `during` takes. */
  async keepUp(during: () => Promise<void>): Promise<void> {
    for (const _ of DECK) this.#begin();
    const ended = during().then(() => true);
    while (!(await Promise.race([ended, sleep(PAUSE_MS)]))) {
      // Work that is stuck must not keep new work out, or the faults would land on nothing.
      const isStill = Date.now() - this.#stage.ledger.movedAt > 10 * PAUSE_MS;
      if (this.#stage.open.size < MAX_OPEN || isStill) this.#begin();
    }
  }

  #begin(): void {
    const kind = this.#kinds.next().value;
    const id = `${kind}${++this.#count}`;
    this.#stage.track(id, STORIES[kind](this.#stage, id, new Random(`${this.#seed}/${id}`)));
  }
}
