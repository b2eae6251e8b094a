// A timeline's times are exact only where the test sets the clock, so this one writes to the store by itself.

import { expect, test } from 'vitest';
import { decideApproval, requestApproval } from '../../dist/src/core/approvals/approvals.js';
import { createChat } from '../../dist/src/core/chats/chats.js';
import { answerJob, cancelJob, dispatchJob } from '../../dist/src/core/jobs/jobs.js';
import { listJobSummaries, summarizeJob } from '../../dist/src/core/jobs/views.js';
import { openJob } from '../../dist/src/core/jobs/workflow-start.js';
import { readValue } from '../../dist/src/core/threads/values.js';
import { listSpans } from '../../dist/src/core/timeline/spans.js';
import { countStart, recordResult } from '../../dist/src/core/turns/calls.js';
import { beginAttempt, recordFailure, recordStep } from '../../dist/src/core/turns/steps.js';
import { beginTurn } from '../../dist/src/core/turns/turns.js';
import { OPERATOR } from '../../dist/src/protocol/caller.js';
import { findCall, findTurn } from '../../dist/src/store/rows.js';
import { reply, storeOn } from '../support/maintenance.js';
import { sharedPostgres } from '../support/postgres.js';

const postgres = await sharedPostgres("a job's timeline on Postgres");

const ODD = 'a\0b \ud800 👩‍👧 "\\';
const BIG = ODD.repeat(20_000);
const replyFrom = (startedAt, text, ...calls) => ({ ...reply(text, ...calls), startedAt });

test.for(postgres ? ['SQLite', 'Postgres'] : ['SQLite'])(
  "on %s, a timeline has each of a job's waits, tries and calls at its time, and a summary stays small",
  async (name) => {
    const { store, run } = await storeOn(name === 'Postgres' && postgres);
    /** Like `run`, at a chosen time. */
    const at = (now, action, ...args) => store.write((tx) => action({ ...tx, now }, ...args));
    async function begin(job, now) {
      const { position } = await run(openJob, job);
      await at(now, beginTurn, job, position.turn);
      return position;
    }

    const chat = await run(createChat, OPERATOR, { agent: 'a' });
    const ahead = [];
    for (const task of ['These', 'fill', 'the slots']) ahead.push(await at(1, dispatchJob, { chat, task }));
    const job = await at(10, dispatchJob, { chat, task: BIG });
    await at(20, cancelJob, ahead[0]);
    const position = await begin(job, 30);
    const spans = async (page = {}) =>
      (await run(listSpans, { thread: job.n }, page)).items.map(({ name, startedAt, endedAt, failed }) =>
        [name, startedAt, endedAt ?? '…', failed && 'failed'].filter(Boolean).join(' '),
      );
    expect(await spans()).toEqual(['slot 10 20']);

    const draft = await run(async (tx) => beginAttempt(tx, await findTurn(tx.db, position.turn), 'host'));
    await at(40, recordFailure, job, draft, { reason: 'model', detail: 'Busy.', retryAt: 50 });
    await at(60, recordStep, job, position, replyFrom(51, '', { name: 'pay', arguments: { ODD } }));
    const key = { thread: job.n, ...position, position: 0 };
    await at(61, requestApproval, job, key, 'operator');
    expect((await spans()).at(-1)).toBe('approval 61 …');
    const approval = await run(({ db }) => db.selectFrom('approvals').selectAll().executeTakeFirst());
    await at(70, decideApproval, OPERATOR, approval, { approved: true });
    await at(71, async (tx) => countStart(tx, await findCall(tx.db, key), 'host'));
    await at(80, recordResult, job, key, { ok: true, result: BIG });
    await at(90, recordStep, job, { ...position, step: 1 }, replyFrom(81, '<worker_question>Why?'));
    expect((await run(summarizeJob, job.n)).pendingQuestion).toMatchObject({ text: 'Why?', askedAt: 90 });
    await at(100, answerJob, job, { answer: 'Because.' });
    await at(120, recordStep, job, await begin(job, 110), replyFrom(111, BIG));

    const all = await spans();
    expect(all.join(', ')).toBe(
      'slot 10 20, retry 40 50, model 51 60, approval 61 70, pay 71 80, model 81 90, answer 90 100, model 111 120',
    );
    expect(await spans({ after: '7', limit: 1 })).toEqual([all[7]]);
    const { items } = await run(listJobSummaries, { chat: chat.n, agent: 'a', status: 'completed' });
    expect(items).toMatchObject([{ id: job.id, chatId: chat.id, completedAt: 120 }]);
    expect(JSON.stringify([items, await run(listSpans, { thread: job.n }, {})]).length).toBeLessThan(25_000);
    expect(await run(readValue, items[0].result.ref, OPERATOR)).toBe(BIG);
  },
);
