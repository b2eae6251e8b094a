import { randomUUID } from 'node:crypto';
import { after } from '../../../common/timing.ts';
import { type Frame, failureIn, type RequestTerms, repliesTo, resultOf, taskContent } from '../../../protocol/swarm.ts';
import { SwarmError } from '../../swarm/errors.ts';
import { AgentRegistry, type Member } from './registry.ts';

const MAX_HOPS = 32;

/** A failure whose real text and code only the caller can read. */
export class CalleeError extends SwarmError {
  sealed?: unknown;
}

/** Carries a mock's messages, requests and replies, in memory. */
export class MessageBroker {
  readonly registry = new AgentRegistry();
  /** Each delivery, by `seq`, with what becomes of a reply to it. */
  readonly #answerable = new Map<unknown, { id?: string; to: string; onReply(reply: Frame): void }>();

  post(frame: Frame): void {
    const requestId = repliesTo(frame);
    const original = this.#answerable.get(frame.$swarm?.cause);
    if (original && original.id === requestId && original.to === frame.sender) return void original.onReply(frame);

    const chain = chainOf(frame);
    const carry = (mail: Frame, member: Member): void =>
      this.#deliver(member, mail, { chain }, (reply) => {
        if (mail.sender !== undefined) carry(reply, this.registry.named(mail.sender));
      });
    for (const member of this.registry.recipientsOf(frame)) carry(frame, member);
  }

  /** Resolves to the reply. `signal` aborts when whoever asked has gone. */
  ask(frame: Frame, terms: RequestTerms, signal: AbortSignal): Promise<Frame> {
    const { timeoutMs, retries = 0, retryDelayMs = 0 } = terms;
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const chain = chainOf(frame);
      const [member] = this.registry.recipientsOf(frame);
      if (!member) throw new SwarmError('AGENT_NOT_FOUND', `No agent takes this "${frame.type}" request.`);

      let cancelTimer: () => void;
      const end = () => {
        cancelTimer();
        signal.removeEventListener('abort', onAbort);
        member.mail = member.mail.filter(({ id, sender }) => id !== frame.id || sender !== frame.sender);
      };
      const giveUp = (error: unknown) => {
        end();
        const cancel = { type: 'swarm.cancel', content: { id: frame.id, sender: frame.sender } };
        for (const write of member.connections) write(cancel);
        reject(error);
      };
      const onAbort = () => giveUp(signal.reason);
      const onReply = ({ $swarm: _control, ...reply }: Frame) => {
        end();
        const failure = failureIn(reply);
        if (!failure) resolve(reply);
        else reject(Object.assign(new CalleeError(failure.code, failure.error), { sealed: failure.sealed }));
      };
      const attempt = (n: number) => {
        cancelTimer = after(timeoutMs, () => {
          if (n <= retries) cancelTimer = after(retryDelayMs, () => attempt(n + 1));
          else giveUp(new SwarmError('TIMEOUT', `"${member.name}" did not answer within ${timeoutMs} ms.`));
        });
        this.#deliver(member, frame, { chain, attempt: n }, onReply);
      };
      signal.addEventListener('abort', onAbort);
      attempt(1);
    });
  }

  /** Resolves to the task's result. `from` is the frame that asks for it. */
  async runTask(name: unknown, taskData: unknown, from: Partial<Frame>, terms: RequestTerms, signal: AbortSignal) {
    const { sender, $swarm } = from;
    const id = randomUUID();
    const content = taskContent(id, taskData === undefined ? {} : taskData, {
      requestingAgentId: sender,
      requestingAgentName: sender,
    });
    const task = { id, type: 'task.execute', recipient: String(name), sender: sender ?? 'client', content, $swarm };
    return resultOf(await this.ask(task, terms, signal));
  }

  #deliver(member: Member, frame: Frame, control: Frame['$swarm'], onReply: (reply: Frame) => void): void {
    const seq = this.#answerable.size + 1;
    this.#answerable.set(seq, { id: frame.id, to: member.name, onReply });
    const mail = { timestamp: Date.now(), ...frame, $swarm: { ...control, seq } };
    const write = member.connections[seq % member.connections.length];
    if (write) write(mail);
    else member.mail.push(mail);
  }
}

function chainOf({ sender, $swarm }: Frame): string[] {
  const chain = [...($swarm?.chain ?? []), ...(sender === undefined ? [] : [sender])];
  if (chain.length <= MAX_HOPS) return chain;
  throw new SwarmError('LOOP_DETECTED', `A chain passed ${MAX_HOPS} hops, among ${[...new Set(chain)].join(', ')}.`);
}
