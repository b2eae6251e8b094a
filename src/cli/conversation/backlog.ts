import type { StreamEvent } from '../../protocol/events.ts';
import { isFinal } from '../../protocol/job.ts';
import type { ChatInfo, ChatMessage, JobInfo } from '../../protocol/resources.ts';
import type { Client } from '../client/client.ts';
import { jobsOf } from '../client/lookups.ts';

const RECENT_MESSAGES = 10;

/**
 * A snapshot of a chat at the time of joining. Its stream replays from the very beginning, and `isNew` picks out the
 * events that the snapshot does not cover.
 */
export class Backlog {
  readonly chat: ChatInfo;
  readonly jobs: JobInfo[];
  /** The last messages of the turns that were over, oldest first. */
  readonly messages: ChatMessage[];
  /** For each job, how many of its questions, answers and steers the stream has yet to repeat. */
  readonly #replaysLeft: Map<string, number>;
  readonly #openApprovals: Set<string>;
  /** The last of those turns, until the stream has passed it. */
  #lastTurn?: string;
  /**
   * True while a chat that was idle has had no new message or job event. Until then, any turn in the stream is an old
   * one that left no message.
   */
  #isIdle: boolean;

  private constructor(chat: ChatInfo, jobs: JobInfo[], messages: ChatMessage[], isIdle: boolean) {
    this.chat = chat;
    this.jobs = jobs;
    this.messages = messages;
    this.#isIdle = isIdle;
    this.#lastTurn = messages.at(-1)?.turnId;
    this.#openApprovals = new Set([chat, ...jobs].flatMap((each) => each.pendingApprovals.map(({ id }) => id)));
    this.#replaysLeft = new Map(
      jobs.map((job) => [job.id, isFinal(job.status) ? Number.POSITIVE_INFINITY : job.interactions.length - 1]),
    );
  }

  static async read(client: Client, chat: ChatInfo): Promise<Backlog> {
    const jobs = await jobsOf(client, chat.id);
    const newestFirst: ChatMessage[] = [];
    const lastReply = () => newestFirst.findIndex(({ role }) => role === 'assistant');
    let after: string | undefined;
    do {
      const page = await client.listMessages(chat.id, { order: 'desc', limit: RECENT_MESSAGES, after });
      newestFirst.push(...page.items);
      after = page.next;
    } while (after && lastReply() < 0);

    const isIdle = chat.status === 'idle' && (await client.getChat(chat.id)).status === 'idle';
    // In a busy chat, only a reply shows that a turn is over. Later turns are shown from the stream.
    const over = isIdle ? newestFirst : lastReply() < 0 ? [] : newestFirst.slice(lastReply());
    return new Backlog(chat, jobs, over.slice(0, RECENT_MESSAGES).reverse(), isIdle);
  }

  /** It must be given every event, in order. */
  isNew({ id, name, data }: StreamEvent): boolean {
    // An approval that is still open counts as new, so that it is shown again.
    if ('approvalId' in data) return Number(id) > this.chat.lastEventId || this.#openApprovals.has(data.approvalId);
    if (name === 'WorkerStatusChanged') return id > this.chat.lastEventId;
    if ('jobId' in data) {
      const isNew = this.#isNewJobEvent(name, data.jobId);
      if (isNew) this.#isIdle = false;
      return isNew;
    }
    if (this.#lastTurn !== undefined) {
      if (name === 'end' && data.turnId === this.#lastTurn) this.#lastTurn = undefined;
      return false;
    }
    if (name === 'start' && data.cause === 'message') this.#isIdle = false;
    return !this.#isIdle;
  }

  #isNewJobEvent(name: StreamEvent['name'], id: string): boolean {
    const repeats = this.#replaysLeft.get(id);
    if (repeats === undefined) return true;
    if (name === 'WorkerDispatched') return false;
    if (repeats === 0) return this.#replaysLeft.delete(id);
    this.#replaysLeft.set(id, repeats - 1);
    return false;
  }
}
