import type { Generated } from 'kysely';
import type { Entry } from '../agent/models/types.ts';
import type { Json } from '../protocol/json.ts';
import type { RequestStatus } from '../protocol/resources.ts';
import type { Failure, Frame, RequestTerms } from '../protocol/swarm.ts';
import type { Packed } from './packed.ts';

/** How a request's outcome gets back to a remote caller. */
export interface Answering {
  /** The id of the caller's frame. */
  id: string;
  /**
   * The callee's frame as it is; `agent.response` with the result, bare or in `{result}`; or `service.response` with
   * the result or with the whole frame.
   */
  form: 'frame' | 'result' | 'wrapped' | 'service' | 'service-frame';
  /** The mailbox to put it in, for a caller that does not wait on its connection. */
  member?: number;
}

export interface LlmParams {
  model: string;
  temperature?: number;
  messages: Entry[];
}

/** Who a stream's start went to: connections by their hub or, if it was addressed, mailboxes. */
export interface Readers {
  live: Record<string, string[]>;
  members: number[];
}

/** A frame of a live stream, for some connections of one hub. */
export interface LiveFrame {
  to: string[];
  writer: string;
  streamId: string;
  message: Frame & { id: string; sender: string };
  chain: string[];
}

export interface MailTables {
  /** A remote agent. */
  members: {
    n: Generated<number>;
    name: Packed<string>;
    /** The name whose rights and storage it has. That differs from its own only for a child. */
    base: Packed<string>;
    /** When it last connected or left. */
    seen_at: number;
    /** The hub of each of its connections. They receive its mail round-robin, with `posted` as the counter. */
    hubs: Generated<Packed<string[]>>;
    posted: Generated<number>;
    /** Rises whenever older mail may have passed to another hub. */
    deals: Generated<number>;
    /** How much of its mail is not done. */
    waiting: Generated<number>;
    dropped: Generated<number>;
    errors: Generated<number>;
    capabilities: Packed<string[]>;
    description: Packed<string> | null;
    status: Packed<Json> | null;
  };

  interests: { kind: 'topic' | 'capability'; name: Packed<string>; member: number };

  /** A server process that agents are connected to. */
  hubs: { id: string };

  /** `instance` names the process at the other end, across its reconnections. */
  connections: {
    n: Generated<number>;
    id: string;
    hub: string;
    member: number;
    instance: Packed<string>;
    /** Set from when another connection of its agent arrives until it has answered a ping. */
    is_doubted: 0 | 1;
  };

  /** A stream that a connection has open. */
  streams: { writer: string; id: Packed<string>; sender: Packed<string>; readers: Packed<Readers> };

  /** A live frame on its way from one hub to another, which deletes it. */
  relayed: { seq: Generated<number>; hub: string; frame: Packed<LiveFrame> };

  /** An agent process that a hub has launched for the member `parent`, and that instance of it. */
  children: {
    id: Packed<string>;
    base: Packed<string>;
    hub: string;
    token_hash: string;
    parent: number;
    instance: Packed<string>;
    /** The idempotency key of the call that started it. */
    key: Packed<string>;
    is_registered: Generated<0 | 1>;
    is_stopping: Generated<0 | 1>;
  };

  /** A message, stored once however many get it. */
  letters: {
    seq: Generated<number>;
    sender: Packed<string>;
    message_id: Packed<string>;
    /** The sender's name and its idempotency key. */
    key: Packed<string[]> | null;
    request: number | null;
    attempt: number;
    is_reply: 0 | 1;
    size: number;
    created_at: number;
    chain: Packed<string[]>;
    frame: Packed<Frame>;
  };

  /**
   * A letter in a mailbox. It is done once acknowledged or, for a request, once that is settled. The row then stays a
   * while as the proof that this agent may reply. Only `hub` hands it out.
   */
  mail: { letter: number; member: number; done_at: number | null; hub: string | null };

  requests: {
    thread: number;
    status: RequestStatus;
    caller: Packed<string> | null;
    /** The request that its caller was handling. Cancelling that cancels this. */
    parent: number | null;
    /** The hosted agent's turn that waits for it. */
    turn: number | null;
    /** The job that answers it, where the callee is hosted. */
    job: number | null;
    attempt: number;
    /** Whether `due_at` ends the pause before a retry, not an attempt. */
    is_pausing: 0 | 1;
    /** A pipeline's step is kept for as long as its run. Other requests expire. */
    is_step: 0 | 1;
    due_at: number;
    ended_at: number | null;
    /** Who is asked, and the type of the frame that asks. */
    target: Packed<{ name: string; type: string }>;
    terms: Packed<RequestTerms>;
    answer: Packed<Answering> | null;
    chain: Packed<string[]>;
    failure: Packed<Failure> | null;
    /** The start of what it asks, for lists. */
    task: Packed<string> | null;
    params: Packed<LlmParams> | null;
    reply: Packed<Frame> | null;
  };

  storage: { owner: Packed<string>; key: Packed<string>; value: Packed<Json> };
}
