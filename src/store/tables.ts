import type { Generated, Selectable } from 'kysely';
import type { EndStatus, StoredEvent } from '../protocol/events.ts';
import type { JobChange, JobState, JobStatus } from '../protocol/job.ts';
import type { Json, JsonObject } from '../protocol/json.ts';
import type { ReplyParts } from '../protocol/parts.ts';
import type { Plan } from '../protocol/plan.ts';
import type { AgentProfile, ApprovalStatus, Approver, UserLimits, WaitingFor } from '../protocol/resources.ts';
import type { ChatNotice, JobNotice, RequestNotice, RunNotice } from '../protocol/temporal.ts';
import type { TurnOptions } from '../protocol/turn-options.ts';
import type { FileTables } from './file-tables.ts';
import type { InsightTables } from './insight-tables.ts';
import type { LoadTables } from './load-tables.ts';
import type { MailTables } from './mail-tables.ts';
import type { Packed } from './packed.ts';
import type { RunTables } from './run-tables.ts';
import type { UsageRow } from './usage.ts';
import type { UserTables } from './user-tables.ts';
import type { WaitTables } from './wait-tables.ts';

type Flag = 0 | 1;

export interface Tokens {
  input_tokens: Generated<number>;
  output_tokens: Generated<number>;
  cached_input_tokens: Generated<number>;
  reasoning_tokens: Generated<number>;
  /** How many of the tokens the cost covers. Unless that is all of them, the cost is unknown. */
  priced_tokens: Generated<number>;
  cost_nano_usd: Generated<number>;
}

/** What a turn has learnt from a server that refused a request as too long. */
export interface OverflowState {
  windowTokens: number;
  /** Refusals since the last reply or summary. */
  refusals: number;
  /** The last of them, until a summary has been written. */
  due?: { tokens: number; message: string };
  /** The server did not say why, so this holds only until its next reply. */
  isGuess: boolean;
}

/** The skill call that is at fault if its process is never heard of again, and the error with which it then fails. */
export interface Blame {
  call: { thread: number; turn: number; step: number; position: number };
  skill: string;
  error: string;
}

export interface Rejection {
  text: string;
  problems: string;
}

/** `open` starts a workflow. `task` is the first prompt of a job or of an `llm` request, and is never sent. */
export type Notice = ChatNotice | JobNotice | RequestNotice | RunNotice | { kind: 'open' } | { kind: 'task' };

export interface Tables extends MailTables, RunTables, UserTables, FileTables, WaitTables, InsightTables, LoadTables {
  /** One row. The last two columns say which Temporal namespace the store last ran with. */
  deployment: { id: string; prefix: string; namespace_id: string | null; place: string | null };

  agents: {
    id: string;
    max_workers: number;
    /** The last of its events that a program's listeners have received. */
    heard_event: Generated<number>;
    name: Packed<string>;
    capabilities: Packed<string[]>;
    profile: Packed<AgentProfile> | null;
    /** The limits of a user who has no row in `user_limits`. */
    user_limits: Packed<UserLimits> | null;
    /** Its `contextSchema` as a JSON Schema, for processes that do not define the agent. */
    context_schema: Packed<JsonObject> | null;
  };

  /** One for each process that uses the store. `seen_at` is its last renewal. */
  leases: { process: string; machine: string; pid: number; seen_at: number; is_expired: Flag };

  /** Not a column of `leases`, since it is written while the main thread, which may have that row locked, waits. */
  blames: { process: string; blame: Packed<Blame> };

  /** Which process defines which agent. `stays` marks one that does not end when it runs out of work. */
  hosts: { process: string; agent: string; stays: Flag };

  /** A chat, a job, a request or a run. Its `id` can be used again once it is deleted; `n` and a `workflow_id` never are. */
  threads: Tokens & {
    n: Generated<number>;
    /** While its rows are being pruned it is `pruned`, a kind that nothing else looks for. */
    kind: 'chat' | 'job' | 'request' | 'run';
    id: string;
    workflow_id: string;
    agent: string;
    /** The chat that a job belongs to. */
    chat: number | null;
    /** The request or run whose workflow starts this one's. */
    parent: number | null;
    /** The thread for which it works, whoever started its workflow. Its usage is added to that one's total. */
    started_by: number | null;
    /** For a specialist's job: the agent of its chat. */
    lead: string | null;
    /** The process with which a throwaway chat and its jobs end. It is no user, and the code calls it `process`. */
    owner: string | null;
    /** The user who owns it. Other tables repeat this where a list is filtered by it. */
    user_id: string | null;
    fingerprint: string;
    /** Whether its workflow has been started. */
    opened: Generated<Flag>;
    created_at: number;
    /** Of a chat: the inbox row with its latest message or report, and when that came. */
    active_seq: number | null;
    active_at: number | null;
    /** How many more input tokens the server last counted than were estimated. */
    token_bias: Generated<number>;
    /** Whether a summary or a report may refer to a value that the model has seen only the beginning of. */
    has_clipped: Generated<Flag>;
    /** The span that its work is traced under. */
    trace: string | null;
    /** Added to the agent's behavior, in a chat and its jobs. */
    instructions: Packed<string> | null;
    plan: Packed<Plan> | null;
    context: Packed<Json> | null;
    /** Whether its context came from `authenticate`, and not from the operator. */
    is_user_context: Generated<Flag>;
  };

  /** The usage of all the work that a thread has started, however far down. It outlives that work. */
  delegated_usage: UsageRow & { thread: number };

  jobs: {
    thread: number;
    chat: number | null;
    agent: string;
    user_id: string | null;
    status: JobStatus;
    /** Whether other work of its user waits for it. It then needs none of the user's slots, which that work may hold. */
    is_nested: Flag;
    /** Whether all its open calls are parked. It then takes no slot, even if its status is `running`. */
    is_parked: Generated<Flag>;
    lead: string | null;
    /** That of the turn that dispatched it. The turn that reports on the job takes it over. */
    typed_by: number | null;
    /** The turn of its chat that has last reported on it. */
    reported_in: number | null;
    /** Whether the turn that started it has been dropped from its chat, whose model must then hear nothing of it. */
    is_dropped: Generated<Flag>;
    /** The id of the schedule that started it. */
    schedule: string | null;
    /** When its state last changed. It is unknown for a job that has not changed since format 1. */
    updated_at: number | null;
    /** Its caller's name for jobs that follow on from one another. A2A calls that a context. */
    series: Packed<string> | null;
    /** A queued job that has been answered goes before those that have not started. */
    started: Flag;
    /** The task in the chat's plan whose status is kept in step with this job. */
    plan_task: Packed<string> | null;
    state: Packed<JobState>;
  };

  /** Everything that has been admitted for a workflow, in order. */
  inbox: {
    seq: Generated<number>;
    thread: number;
    kind: Notice['kind'];
    /** Makes a repeated request find this row. It is unique among all rows. */
    key: string | null;
    fingerprint: string | null;
    /** 2 while it is held in the backlog. */
    sent: Flag | 2;
    /** Whether it still waits for a turn. */
    pending: Flag;
    created_at: number;
    /** The span in which it was admitted. */
    trace: string | null;
    notice: Packed<Notice>;
    /** The prompt of the turn that this row causes. */
    text: Packed<string> | null;
    options: Packed<TurnOptions> | null;
  };

  /** Chat Completions requests in throwaway chats. A row outlives its `chat` where a repeat may have to be refused. */
  throwaway_requests: { n: Generated<number>; key: string; chat: number | null; has_called: Generated<Flag> };

  /** Workflows whose thread has been deleted or has a new one, and which have yet to be ended. */
  erasures: { workflow_id: string };

  turns: Tokens & {
    /** The `seq` of the inbox row that caused it. */
    id: number;
    thread: number;
    status: 'running' | EndStatus;
    message_id: string | null;
    start_event: number;
    /** Whether a program's listeners have received its end. */
    heard: Generated<Flag>;
    /** Whether it was begun on admission, and its workflow has yet to come to it. */
    is_ahead: Generated<Flag>;
    /** How many model replies have been recorded. */
    step: Generated<number>;
    /** Rises with each attempt at a model call. Only the latest may write the draft. */
    attempt: Generated<number>;
    /** The process that is making the current model call. */
    process: string | null;
    /** How often the current model call has failed. */
    failures: Generated<number>;
    ended_at: number | null;
    /** How long its model calls and skills have run, counted up to the time `counted_to`. */
    running_ms: Generated<number>;
    counted_to: Generated<number>;
    /** The span that its calls are traced under. */
    trace: string | null;
    /** Set once a model server has refused one of the turn's requests as too long. */
    squeeze: Packed<OverflowState> | null;
    waiting: Packed<WaitingFor> | null;
    job_change: Packed<JobChange> | null;
    /** The inbox row whose output schema this turn works toward. It is an earlier one's, for an answer or a report. */
    typed_by: number | null;
    output: Packed<Json> | null;
    error: Packed<string> | null;
    /** The recorded replies, joined. */
    text: Packed<string>;
  };

  /** What a running turn's current attempt has streamed, for other processes. `start` is a piece's place in that text. */
  draft_pieces: { n: Generated<number>; turn: number; start: number; text: Packed<string> };

  /** A model's reply. `extra` holds fields of the model server's own, which it wants back. */
  steps: Tokens & {
    thread: number;
    turn: number;
    step: number;
    started_at: number | null;
    ended_at: number | null;
    extra: Packed<JsonObject> | null;
    text: Packed<string>;
    /** The name of the model that wrote it. */
    model: Packed<string> | null;
    parts: Packed<ReplyParts> | null;
    /** For people to read, where `parts` does not have it. */
    reasoning: Packed<string> | null;
    /** Whether a content filter ended it early. */
    is_filtered: Generated<Flag>;
    /** A reply that did not fit the output schema. It is kept out of `text`, so that only the model sees it again. */
    rejection: Packed<Rejection> | null;
  };

  calls: {
    thread: number;
    turn: number;
    step: number;
    position: number;
    call_id: string;
    name: Packed<string>;
    in_order: Flag;
    starts: Generated<number>;
    throws: Generated<number>;
    /** How often its skill's `needsApproval` function has been started. */
    rule_starts: Generated<number>;
    /** How many of its runs were cut off through another call's fault. */
    excused: Generated<number>;
    /** How many of its starts were no retry and no crash, or came before it was last parked. */
    uncounted_starts: Generated<number>;
    /** Whether it waits in the store, with no process: for an approval, or for one of the waits in its journal. */
    is_parked: Generated<Flag>;
    /** While it is parked: when it has to run again. */
    wake_at: number | null;
    /** When the pause after its last throw is over. */
    retry_at: number | null;
    waiting: Packed<WaitingFor> | null;
    /** Set if it was parked too early: the id in its journal that its next run must come to. */
    must_reach: Packed<string> | null;
    /** The last notification from before it began. */
    notified: Generated<number>;
    /** The size of its journal. */
    entries: Generated<number>;
    entry_bytes: Generated<number>;
    /** The process that started its last run, until that run throws or is aborted. */
    process: string | null;
    /** Null until there is a result. */
    ok: Flag | null;
    /** When its first run began. */
    started_at: number | null;
    ended_at: number | null;
    extra: Packed<JsonObject> | null;
    /** The heads of long values. They are all that a model is shown, so building a request never reads megabytes. */
    arguments_head: Packed<Json> | null;
    result_head: Packed<string> | null;
    result_chars: number | null;
    arguments: Packed<Json>;
    result: Packed<Json> | null;
  };

  approvals: {
    n: Generated<number>;
    id: string;
    thread: number;
    turn: number;
    step: number;
    position: number;
    status: ApprovalStatus;
    /** The nearest run that its job works for. */
    run: number | null;
    created_at: number;
    user_id: string | null;
    approver: Approver;
    decided_at: number | null;
    decided_by: string | null;
    reason: Packed<string> | null;
  };

  /** The chats and jobs that wait for an approval through `ask_agent`. `chat` is the thread itself, or its chat. */
  approval_askers: { thread: number; approval: number; chat: number | null };

  /** `seq` is the inbox row with the text. `turn` and `step` name the reply that it was read for, once there is one. */
  steers: { thread: number; seq: number; turn: number | null; step: number | null };

  /** What a model is shown in place of a thread's transcript up to and including a turn's step (-1: its prompt). */
  summaries: { thread: number; turn: number; step: number; state: Packed<string>; text: Packed<string> };

  /** An event shows in the stream of its `chat` and of its `job`; with an `agent`, also in that agent's. */
  events: {
    id: Generated<number>;
    chat: number | null;
    job: number | null;
    agent: string | null;
    /** Set only beside `agent`: the other events are read through their thread. */
    user_id: string | null;
    /** Whether it repeats a peer's event for the one who asks. The stream of all events has only the original. */
    is_copy: Flag;
    name: StoredEvent['name'];
    created_at: number;
    data: Packed<StoredEvent['data']>;
  };
}

export type Row<Table extends keyof Tables> = Selectable<Tables[Table]>;

/** What identifies a chat or a job, without its large columns. */
export const THREAD_COLUMNS = [
  'n',
  'kind',
  'id',
  'workflow_id',
  'agent',
  'chat',
  'parent',
  'started_by',
  'lead',
  'owner as process',
  'user_id as user',
  'fingerprint',
] as const;
export type Thread = Pick<Row<'threads'>, Exclude<(typeof THREAD_COLUMNS)[number], `${string} as ${string}`>> & {
  user: string | null;
  /** Set for a throwaway chat and its jobs: the process with which they end. */
  process: string | null;
};

/** The column of `events` that holds a thread's own events. */
export function streamOf({ kind }: Pick<Thread, 'kind'>): 'chat' | 'job' {
  return kind === 'chat' ? 'chat' : 'job';
}
