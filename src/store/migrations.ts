import { type Kysely, sql } from 'kysely';
import { EvercrewError } from '../protocol/errors.ts';
import type { Tables } from './tables.ts';

/**
 * Each entry takes the store one format further, in SQL that SQLite and Postgres both run. `serial` is the column type
 * of a rising key that is never reused. Large columns come last, since SQLite reads a row from its start.
 */
const MIGRATIONS: ((serial: string) => string)[] = [
  (serial) => `
    create table deployment (id text primary key, prefix text not null, namespace_id text, place text);
    create table agents (
      id text primary key, max_workers integer not null, heard_event bigint not null default 0,
      name text not null, capabilities text not null, profile text
    );
    create table hosts (
      process text not null, agent text not null, machine text not null, pid integer not null,
      stays integer not null, seen_at bigint not null,
      primary key (agent, process)
    );

    create table threads (
      n ${serial}, kind text not null, id text not null, workflow_id text not null unique, agent text not null,
      chat bigint references threads on delete cascade, parent bigint, owner text, fingerprint text not null,
      opened integer not null default 0, created_at bigint not null,
      input_tokens bigint not null default 0, output_tokens bigint not null default 0,
      token_bias integer not null default 0, has_clipped integer not null default 0,
      trace text, instructions text, plan text, context text,
      unique (kind, id)
    );
    create index threads_by_kind on threads (kind, n);
    create index threads_by_agent on threads (agent, kind, n);
    create index threads_by_chat on threads (chat, n) where chat is not null;
    create index threads_by_parent on threads (parent) where parent is not null;
    create index threads_unopened on threads (parent, n) where opened = 0;
    create index threads_by_owner on threads (owner) where owner is not null;

    create table jobs (
      thread bigint primary key references threads on delete cascade, chat bigint, agent text not null, status text not null,
      started integer not null, plan_task text, state text not null
    );
    create index jobs_by_chat on jobs (chat, status, started, thread);
    create index jobs_of_chat on jobs (chat, thread) where chat is not null;
    create index jobs_of_chat_by_status on jobs (chat, status, thread) where chat is not null;
    create index jobs_of_agent on jobs (agent, thread);
    create index jobs_by_agent on jobs (agent, status, thread);
    create index jobs_by_status on jobs (status, thread);

    create table inbox (
      seq ${serial}, thread bigint not null references threads on delete cascade, kind text not null,
      key text, fingerprint text, sent integer not null, pending integer not null, created_at bigint not null,
      trace text, notice text not null, text text
    );
    create unique index inbox_by_key on inbox (key) where key is not null;
    create index inbox_by_thread on inbox (thread, seq);
    create index inbox_unsent on inbox (thread, seq) where sent = 0;
    create index inbox_pending on inbox (thread, seq, kind) where pending = 1;

    create table erasures (workflow_id text primary key);

    create table turns (
      id bigint primary key, thread bigint not null references threads on delete cascade, status text not null,
      message_id text, start_event bigint not null, heard integer not null default 0, is_ahead integer not null default 0,
      step integer not null default 0, attempt integer not null default 0, failures integer not null default 0,
      input_tokens bigint not null default 0, output_tokens bigint not null default 0, ended_at bigint,
      running_ms bigint not null default 0, counted_to bigint not null default 0,
      trace text, squeeze text, waiting text, job_change text, error text, text text not null, draft text
    );
    create index turns_by_thread on turns (thread, id);
    create unique index turns_running on turns (thread) where ended_at is null;

    create table steps (
      thread bigint not null references threads on delete cascade, turn bigint not null, step integer not null,
      started_at bigint, ended_at bigint, input_tokens bigint not null default 0, output_tokens bigint not null default 0,
      extra text, text text not null,
      primary key (thread, turn, step)
    );
    create table calls (
      thread bigint not null references threads on delete cascade, turn bigint not null, step integer not null,
      position integer not null, call_id text not null, name text not null, in_order integer not null,
      starts integer not null default 0, throws integer not null default 0, ok integer,
      started_at bigint, ended_at bigint, result_chars integer,
      extra text, arguments_head text, result_head text, arguments text not null, result text,
      primary key (thread, turn, step, position),
      unique (thread, call_id)
    );

    create table approvals (
      n ${serial}, id text not null unique, thread bigint not null references threads on delete cascade,
      turn bigint not null, step integer not null, position integer not null, status text not null, run bigint,
      created_at bigint not null, decided_at bigint, reason text,
      unique (thread, turn, step, position)
    );
    create index approvals_open on approvals (thread, n) where decided_at is null;
    create index approvals_open_in_order on approvals (n) where decided_at is null;
    create table steers (
      thread bigint not null references threads on delete cascade, seq bigint not null, turn bigint, step integer,
      primary key (thread, seq)
    );
    create table summaries (
      thread bigint primary key references threads on delete cascade, turn bigint not null, step integer not null,
      state text not null, text text not null
    );

    create table events (
      id ${serial}, chat bigint references threads on delete cascade, job bigint references threads on delete cascade,
      agent text, name text not null, created_at bigint not null, data text not null
    );
    create index events_by_chat on events (chat, id) where chat is not null;
    create index events_by_job on events (job, id) where job is not null;
    create index events_of_nobody on events (id) where chat is null and job is null;
    create index events_of_agents on events (id, agent) where agent is not null;

    create table members (
      n ${serial}, name text not null unique, base text not null, seen_at bigint not null,
      hubs text not null default '[]', posted bigint not null default 0, deals bigint not null default 0,
      waiting integer not null default 0, dropped bigint not null default 0, errors bigint not null default 0,
      capabilities text not null, status text
    );
    create table interests (
      kind text not null, name text not null, member bigint not null references members on delete cascade,
      primary key (kind, name, member)
    );
    create index interests_by_member on interests (member);

    create table hubs (id text primary key, machine text not null, pid integer not null, seen_at bigint not null);
    create table connections (
      n ${serial}, id text not null unique, hub text not null references hubs,
      member bigint not null references members, instance text not null,
      is_doubted integer not null
    );
    create index connections_by_member on connections (member, n);
    create table streams (
      writer text not null references connections (id), id text not null, sender text not null, readers text not null,
      primary key (writer, id)
    );
    create table relayed (seq ${serial}, hub text not null references hubs on delete cascade, frame text not null);
    create index relayed_by_hub on relayed (hub, seq);
    create table children (
      id text primary key, base text not null, hub text not null references hubs, token_hash text not null unique,
      parent bigint not null, instance text not null, key text not null,
      is_registered integer not null default 0, is_stopping integer not null default 0
    );

    create table letters (
      seq ${serial}, sender text not null, message_id text not null, key text,
      request bigint references threads on delete cascade, attempt integer not null, is_reply integer not null,
      size integer not null, created_at bigint not null, chain text not null, frame text not null
    );
    create index letters_by_age on letters (created_at);
    create index letters_by_id on letters (message_id);
    create unique index letters_by_key on letters (key) where key is not null;
    create index letters_by_request on letters (request) where request is not null;
    create table mail (
      letter bigint not null references letters on delete cascade,
      member bigint not null references members on delete cascade, done_at bigint, hub text,
      primary key (letter, member)
    );
    create index mail_by_member on mail (member, done_at, letter);

    create table requests (
      thread bigint primary key references threads on delete cascade, status text not null, caller text,
      parent bigint, turn bigint, job bigint, attempt integer not null, is_pausing integer not null,
      due_at bigint not null, ended_at bigint, target text not null, terms text not null, answer text,
      chain text not null, failure text, params text, reply text, is_step integer not null
    );
    create index requests_by_end on requests (ended_at, caller);
    create index requests_expiring on requests (is_step, ended_at);
    create index requests_by_parent on requests (parent) where parent is not null;
    create index requests_by_turn on requests (turn) where turn is not null;
    create index requests_by_job on requests (job) where job is not null;

    create table storage (owner text not null, key text not null, value text not null, primary key (owner, key));

    create table pipelines (
      n ${serial}, name text not null unique, revision integer not null, synced integer not null,
      updated_at bigint not null, schedule_error text, definition text
    );
    create table runs (
      thread bigint primary key references threads on delete cascade, pipeline text not null, status text not null,
      depth integer not null, is_reported integer not null, ended_at bigint,
      error text, output_template text, input text not null, nested text not null, output text
    );
    create index runs_by_status on runs (status, thread);
    create index runs_by_pipeline on runs (pipeline, thread);
    create index runs_of_pipeline_by_status on runs (pipeline, status, thread);
    create table run_steps (
      run bigint not null references threads on delete cascade, position integer not null, id text not null,
      status text not null, total integer, completed integer not null default 0, failed integer not null default 0,
      started_at bigint, ended_at bigint, needs text not null, error text, definition text not null,
      bindings text, response text,
      primary key (run, position)
    );
    create table run_items (
      run bigint not null references threads on delete cascade, position integer not null, idx integer not null,
      status text not null, tries integer not null default 0, child bigint, due_at bigint, remaining_ms bigint,
      pauses integer not null default 0, approvals integer not null default 0, error text, item text not null, response text,
      primary key (run, position, idx)
    );
    create index run_items_by_status on run_items (run, status, position, idx);
    create index run_items_by_child on run_items (child) where child is not null
  `,
  (serial) => `
    ${['threads', 'turns', 'steps']
      .flatMap((table) =>
        ['cached_input_tokens', 'reasoning_tokens', 'priced_tokens', 'cost_nano_usd'].map(
          (column) => `alter table ${table} add column ${column} bigint not null default 0;`,
        ),
      )
      .join('\n')}

    create table leases (
      process text primary key, machine text not null, pid integer not null, seen_at bigint not null,
      is_expired integer not null
    );
    insert into leases
      select process, max(machine), max(pid), max(seen_at), 0 from (
        select process, machine, pid, seen_at from hosts union all select id, machine, pid, seen_at from hubs
      ) as seen group by process;
    ${['hosts', 'hubs']
      .flatMap((table) => ['machine', 'pid', 'seen_at'].map((column) => `alter table ${table} drop column ${column};`))
      .join('\n')}
    create table blames (process text primary key, blame text not null);
    alter table turns add column process text;
    alter table calls add column process text;
    alter table calls add column rule_starts integer not null default 0;
    alter table calls add column excused integer not null default 0;

    create table draft_pieces (
      n ${serial}, turn bigint not null references turns on delete cascade, start bigint not null, text text not null,
      unique (turn, start)
    );
    insert into draft_pieces (turn, start, text) select id, 0, draft from turns where ended_at is null and draft <> '""';
    update turns set draft = null where ended_at is null;

    create table throwaway_requests (
      n ${serial}, key text not null, chat bigint references threads on delete set null,
      has_called integer not null default 0
    );
    create index throwaway_requests_by_key on throwaway_requests (key);
    create index throwaway_requests_by_chat on throwaway_requests (chat, n);

    alter table steps add column model text;
    alter table steps add column parts text;

    ${['threads', 'jobs', 'runs', 'approvals', 'events']
      .map((table) => `alter table ${table} add column user_id text;`)
      .join('\n')}
    ${Object.entries({
      threads_of_user: 'threads (user_id, kind, n)',
      threads_of_user_by_agent: 'threads (user_id, agent, kind, n)',
      jobs_of_user: 'jobs (user_id, thread)',
      jobs_of_user_by_status: 'jobs (user_id, status, thread)',
      jobs_of_user_by_agent: 'jobs (user_id, agent, thread)',
      jobs_of_user_by_agent_and_status: 'jobs (user_id, agent, status, thread)',
      runs_of_user: 'runs (user_id, thread)',
      runs_of_user_by_status: 'runs (user_id, status, thread)',
      runs_of_user_by_pipeline: 'runs (user_id, pipeline, thread)',
      approvals_of_user: 'approvals (user_id, n)',
      approvals_of_user_by_status: 'approvals (user_id, status, n)',
      events_of_user: 'events (user_id, id)',
    })
      .map(([name, columns]) => `create index ${name} on ${columns} where user_id is not null;`)
      .join('\n')}
    alter table threads add column is_user_context integer not null default 0;
    alter table inbox add column options text;
    alter table jobs add column is_nested integer not null default 0;
    alter table approvals add column approver text not null default 'operator';
    alter table approvals add column decided_by text;
    alter table agents add column user_limits text;
    alter table agents add column context_schema text;
    alter table pipelines add column is_for_users integer not null default 0;

    create table user_limits (
      user_id text not null, agent text not null references agents on delete cascade, checked_at bigint not null,
      limits text not null,
      primary key (user_id, agent)
    );
    create table admissions (user_id text not null, agent text not null, created_at bigint not null);
    create index admissions_of_user on admissions (user_id, agent, created_at);
    create index admissions_by_age on admissions (created_at);

    create table daily_usage (
      user_id text not null, agent text not null, day bigint not null, account text not null, model text not null,
      input_tokens bigint not null, output_tokens bigint not null, cached_input_tokens bigint not null,
      reasoning_tokens bigint not null, priced_tokens bigint not null, cost_nano_usd bigint not null,
      primary key (user_id, day, account, agent, model)
    );
    create index daily_usage_by_day on daily_usage (day);
    insert into daily_usage
      select '', agent, coalesce(ended_at, created_at) / 86400000, agent, '""',
        sum(turns.input_tokens), sum(turns.output_tokens), 0, 0, 0, 0
      from turns join threads on n = thread where turns.input_tokens + turns.output_tokens > 0 group by 2, 3;

    create table memories (
      n ${serial}, id text not null unique, user_id text not null, agent text not null,
      created_at bigint not null, updated_at bigint not null, text text not null
    );
    create index memories_of_user on memories (user_id, agent, n);

    create table files (
      n ${serial}, id text unique, user_id text, process text, expires_at bigint, size bigint not null default 0,
      type text not null default '', sha256 text not null default '', encoding text, chars bigint, pages integer,
      kept_until bigint, name text not null
    );
    create index files_expiring on files (expires_at) where expires_at is not null;
    create index files_of_user on files (user_id, expires_at) where user_id is not null;
    create table file_chunks (
      file bigint not null references files on delete cascade, position integer not null, data bytea not null,
      primary key (file, position)
    );
    create table attachments (
      n ${serial}, file bigint not null references files on delete cascade,
      thread bigint references threads on delete set null, turn bigint not null, step integer, role text not null
    );
    create index attachments_of_thread on attachments (thread, turn);
    create index attachments_of_file on attachments (file);

    alter table turns add column typed_by bigint;
    alter table turns add column output text;
    alter table jobs add column typed_by bigint;
    alter table steps add column rejection text;
    create index turns_by_type on turns (typed_by) where typed_by is not null;
    create index jobs_by_type on jobs (typed_by) where typed_by is not null;

    alter table threads add column lead text;
    alter table jobs add column lead text;
    alter table events add column is_copy integer not null default 0;
    create table approval_askers (
      thread bigint not null references threads on delete cascade,
      approval bigint not null references approvals on delete cascade, chat bigint,
      primary key (thread, approval)
    );
    create index approval_askers_by_approval on approval_askers (approval);
    create index approval_askers_by_chat on approval_askers (chat) where chat is not null;

    alter table threads add column started_by bigint;
    update threads set started_by = coalesce(chat, parent, (
      select coalesce(turns.thread, requests.parent) from requests left join turns on turns.id = requests.turn
      where requests.thread = threads.n
    )) where kind <> 'chat';
    create table delegated_usage (
      thread bigint primary key references threads on delete cascade,
      input_tokens bigint not null, output_tokens bigint not null, cached_input_tokens bigint not null,
      reasoning_tokens bigint not null, priced_tokens bigint not null, cost_nano_usd bigint not null
    );
    insert into delegated_usage
      with recursive spent (above, input_tokens, output_tokens) as (
        select started_by, input_tokens, output_tokens from threads where started_by is not null
        union all
        select started_by, spent.input_tokens, spent.output_tokens from spent join threads on n = above
        where started_by is not null
      )
      select above, sum(spent.input_tokens), sum(spent.output_tokens), 0, 0, 0, 0
      from spent join threads on n = above group by above;

    ${['is_parked', 'uncounted_starts', 'notified', 'entries', 'entry_bytes']
      .map((column) => `alter table calls add column ${column} bigint not null default 0;`)
      .join('\n')}
    alter table calls add column wake_at bigint;
    alter table calls add column waiting text;
    alter table calls add column must_reach text;
    update calls set is_parked = 1 where (thread, turn, step, position) in (
      select thread, turn, step, position from approvals where decided_at is null
    );
    alter table jobs add column is_parked integer not null default 0;
    create index jobs_in_slots_of_chat on jobs (chat) where status = 'running' and is_parked = 0;
    create index jobs_in_slots_of_user on jobs (user_id) where status = 'running' and is_parked = 0;
    alter table run_items add column sleeps integer not null default 0;
    create table journal (
      n ${serial}, thread bigint not null references threads on delete cascade, call_id text not null, id text not null,
      kind text not null, agent text not null, key text, ordinal integer, due_at bigint, settled integer,
      question text, outcome text,
      unique (thread, call_id, id)
    );
    create index journal_in_order on journal (thread, call_id, settled);
    create index journal_by_key on journal (key, agent) where settled is null;
    create table notifications (
      n ${serial}, agent text not null, key text not null, id text, created_at bigint not null, data text not null,
      unique (agent, key, id)
    );
    create index notifications_by_key on notifications (agent, key, n);
    create index notifications_by_age on notifications (created_at);

    create table schedules (
      n ${serial}, id text not null unique, agent text not null, chat bigint references threads on delete cascade,
      user_id text, origin text not null, created_at bigint not null, next_at bigint, once_at bigint, cron text,
      timezone text not null, fired_at bigint, last_job text, error text, context text, task text not null
    );
    create index schedules_due on schedules (next_at) where next_at is not null;
    create index schedules_of_chat on schedules (chat, n) where chat is not null;
    create index schedules_of_user on schedules (user_id, n) where user_id is not null;

    create table webhooks (
      n ${serial}, id text not null, thread bigint references threads on delete cascade, user_id text,
      created_at bigint not null, due_at bigint not null, tries integer not null default 0, body text not null
    );
    create index webhooks_due on webhooks (due_at, n);
    create index webhooks_of_thread on webhooks (thread) where thread is not null;
    create index webhooks_of_user on webhooks (user_id) where user_id is not null;

    alter table steps add column reasoning text;
    create index turns_by_start on turns (thread, start_event);
    alter table jobs add column reported_in bigint;
    alter table jobs add column schedule text;
    alter table jobs add column is_dropped integer not null default 0;
    create index jobs_by_report on jobs (reported_in) where reported_in is not null;

    alter table jobs add column updated_at bigint;
    alter table jobs add column series text;
    create index jobs_in_any_series on jobs (agent, updated_at) where series is not null;
    create index jobs_of_user_in_any_series on jobs (user_id, agent, updated_at) where series is not null;
    create index jobs_by_series on jobs (series, thread) where series is not null;

    create table model_calls (
      id text primary key, thread bigint not null references threads on delete cascade, turn bigint not null,
      step integer not null, purpose text not null, queued_at bigint, started_at bigint not null,
      first_token_at bigint, ended_at bigint, ending text, setup text not null, last_message text,
      model text not null, usage text, error text, summary text
    );
    create index model_calls_of_thread on model_calls (thread, turn);
    create table prompt_pieces (
      thread bigint not null references threads on delete cascade, hash text not null, previous text,
      content text not null,
      primary key (thread, hash)
    );
    create table call_notes (
      n ${serial}, thread bigint not null references threads on delete cascade, call_id text not null,
      kind text not null, name text, outcome text, stack text
    );
    create index call_notes_of_call on call_notes (thread, call_id);
    alter table steps add column is_filtered integer not null default 0;

    create table search_words (
      word text not null, thread bigint not null references threads on delete cascade, primary key (word, thread)
    );
    create index search_words_of_thread on search_words (thread);
    create table search_cursor (id integer primary key, inbox bigint not null, events bigint not null);
    create index threads_by_age on threads (created_at);
    alter table threads add column active_seq bigint;
    alter table threads add column active_at bigint;
    update threads set active_seq = (select max(seq) from inbox where thread = n) where kind = 'chat';
    update threads set active_at = (select created_at from inbox where seq = active_seq) where kind = 'chat';
    create index chats_by_activity on threads (kind, active_seq) where active_seq is not null;
    create index chats_of_user_by_activity on threads (user_id, kind, active_seq) where active_seq is not null;

    alter table members add column description text;
    alter table requests add column task text;
    alter table run_items add column label text;

    update turns set is_ahead = 0 where is_ahead = 1 and (step > 0 or ended_at is not null);
    alter table calls add column retry_at bigint;
    create table backlog (
      thread bigint primary key references threads on delete cascade, is_chat integer not null, user_key text not null,
      queued_at bigint not null, since bigint not null
    );
    create index backlog_in_order on backlog (is_chat, user_key, queued_at, thread);
    create index inbox_held on inbox (thread, seq) where sent = 2;
    create table model_tickets (n ${serial}, id text not null unique, pool text not null, process text not null);
    create index model_tickets_in_order on model_tickets (pool, n)
  `,
];

export const FORMAT = MIGRATIONS.length;

/** Brings the store to the current format. It runs in one transaction, so processes that start together take turns. */
export async function migrate(db: Kysely<Tables>, serial: string): Promise<void> {
  await sql`create table if not exists formats (version integer primary key)`.execute(db);
  const { rows } = await sql<{ version: number | null }>`select max(version) as version from formats`.execute(db);
  const found = rows[0]?.version ?? 0;
  if (found > MIGRATIONS.length) {
    throw new EvercrewError(
      'SETUP',
      `The store has format ${found}, and this evercrew reads up to format ${MIGRATIONS.length}. Upgrade evercrew.`,
    );
  }
  for (const [index, migration] of [...MIGRATIONS.entries()].slice(found)) {
    for (const statement of migration(serial).split(';')) await sql.raw(statement).execute(db);
    await sql`insert into formats (version) values (${index + 1})`.execute(db);
  }
}
