import type { StreamEvent } from '../../protocol/events.ts';
import { isFinal } from '../../protocol/job.ts';
import type { ChatInfo, ChatMessage, JobInfo } from '../../protocol/resources.ts';
import type { Client } from '../client/client.ts';
import { jobsOf } from '../client/lookups.ts';

const RECENT_MESSAGES = 10;

/** A chat as it was found. Its stream starts from the very beginning, and this tells which events came later. */
export class Backlog {
  readonly chat: ChatInfo;
  readonly jobs: JobInfo[];
  /** The last messages of the turns that were over, oldest first. */
  readonly messages: ChatMessage[];
  /** For each job, how many of its questions, answers and steers the stream has yet to repeat. */
  readonly #repeats: Map<string, number>;
  readonly #openApprovals: Set<string>;
  /** The last of those turns, until the stream has passed it. */
  #lastTurn?: string;
  /** Nothing has stirred an idle chat yet, so a turn is one of those that left no message. */
  #isIdle: boolean;

  private constructor(chat: ChatInfo, jobs: JobInfo[], messages: ChatMessage[], isIdle: boolean) {
    this.chat = chat;
    this.jobs = jobs;
    this.messages = messages;
    this.#isIdle = isIdle;
    this.#lastTurn = messages.at(-1)?.turnId;
    this.#openApprovals = new Set([chat, ...jobs].flatMap((each) => each.pendingApprovals.map(({ id }) => id)));
    this.#repeats = new Map(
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
    // In a busy chat, only a reply shows that a turn is over. The stream tells of those after it.
    const over = isIdle ? newestFirst : lastReply() < 0 ? [] : newestFirst.slice(lastReply());
    return new Backlog(chat, jobs, over.slice(0, RECENT_MESSAGES).reverse(), isIdle);
  }

  /** It must be given every event, in order. */
  isNews({ id, name, data }: StreamEvent): boolean {
    // One that is still open is told again, in its place among the events.
    if ('approvalId' in data) return Number(id) > this.chat.lastEventId || this.#openApprovals.has(data.approvalId);
    if (name === 'WorkerStatusChanged') return id > this.chat.lastEventId;
    if ('jobId' in data) {
      const isNews = this.#isNewsOfJob(name, data.jobId);
      if (isNews) this.#isIdle = false;
      return isNews;
    }
    if (this.#lastTurn !== undefined) {
      if (name === 'end' && data.turnId === this.#lastTurn) this.#lastTurn = undefined;
      return false;
    }
    if (name === 'start' && data.cause === 'message') this.#isIdle = false;
    return !this.#isIdle;
  }

  #isNewsOfJob(name: StreamEvent['name'], id: string): boolean {
    const repeats = this.#repeats.get(id);
    if (repeats === undefined) return true;
    if (name === 'WorkerDispatched') return false;
    if (repeats === 0) return this.#repeats.delete(id);
    this.#repeats.set(id, repeats - 1);
    return false;
  }
}
