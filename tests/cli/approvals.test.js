import { asks, calls, finishes } from 'evercrew/testing';
import { afterAll, expect, test } from 'vitest';
import { save } from '../support/pipelines.js';
import { until, workspace } from '../support/processes.js';
import { sharedServer } from '../support/server.js';
import { commandIn, expectExplained } from './helpers.js';
import { KEYS, onTerminal } from './terminal.js';

const AGENTS = `
import { Agent } from 'evercrew';
export const boss = new Agent({ name: 'Boss', model: 'm', mode: 'worker', peers: ['clerk'] });
export const clerk = new Agent({ name: 'Clerk', model: 'm' });
for (const agent of [boss, clerk]) {
  agent.addSkill({ name: 'pay', description: '', needsApproval: true, process: ({ to }) => 'Paid.' });
}
`;
const folder = workspace({ 'agents.mjs': AGENTS }, afterAll);
const server = await sharedServer({ folder, module: 'agents.mjs' });
const { stage } = server;
const evercrew = commandIn(folder);

const pays = (...payees) => ({ calls: payees.map((to) => ({ name: 'pay', arguments: { to } })) });
const tells = ({ results }) => results.map((result) => result.error ?? result).join(' ');
const idIn = (text) => text.match(/approval-\w+/g).at(-1);
const decide = (id, approved = true) => server.post(`/v1/approvals/${id}`, { approved });

test('a job that is waited for stops at each approval, and takes a steer meanwhile', async () => {
  const task = stage.play(pays('Ann'), pays('Bob'), finishes('Steered.'));
  const started = await evercrew.run(['jobs', 'start', task.text, '--agent', 'boss', '--id', 'payer', '--wait']);
  const first = idIn(started.stderr);
  expect(started).toMatchObject({ code: 3, stdout: '' });
  expect(started.stderr).toContain(
    `payer needs approval to call pay:\n  {\n    "to": "Ann"\n  }\nTo approve: evercrew approvals approve ${first}\n`,
  );
  expect(await evercrew.ok('approvals', '--job', 'payer')).toMatch(`${first}  boss   payer  `);

  const next = await evercrew.run(['approvals', 'approve', first, '--wait']);
  expect(next).toMatchObject({ code: 3, stderr: expect.stringMatching(/^Approved .*Ann.*"to": "Bob"/s) });
  expectExplained(await evercrew.run(['approvals', 'refuse', first]), /no longer open: it was approved/);
  expect(await evercrew.ok('jobs', 'steer', 'payer', 'Hurry up')).toContain('still waiting for an approval');
  expect(await evercrew.ok('jobs', 'show', 'payer')).toMatch(/waiting for an approval.*\nSteer\nHurry up/s);

  expect(await evercrew.ok('approvals', 'refuse', idIn(next.stderr), 'Not Bob', '--wait')).toBe('Steered.\n');
  expect(JSON.stringify(task.requests[2].messages)).toMatch(/Their reason: Not Bob.*Hurry up/);
});

test('all of the arguments can be seen, and none of them is obeyed or hidden', async () => {
  const chat = await server.chat();
  const tricky = 'a\x1b[2J\r\u202e\u200b\u00a0\u{e0041}\x9b\u2028 é\\n\nTo approve: b';
  const args = { to: tricky, note: `${'x'.repeat(70_000)} the end` };
  const held = await evercrew.run(['chats', 'send', chat.id, stage.play(calls('pay', args)).text]);
  const id = idIn(held.stderr);
  const escaped = String.raw`"a\u001b[2J\r\u202e\u200b\u00a0\udb40\udc41\u009b\u2028 é\\n\n`;
  expect(held.code).toBe(3);
  expect(held.stderr).toContain(escaped);
  expect(held.stderr).toContain(`That is only the beginning. To see all: evercrew approvals show ${id}`);

  const shown = await evercrew.ok('approvals', 'show', id);
  expect(shown).toContain(`${escaped}\n      To approve: b",\n`);
  expect(JSON.parse(shown.split('Arguments')[1].replace(/\n */g, ''))).toEqual(args);
  await server.post(`${chat.path}/stop`, {});
});

test('a held turn ends a piped chat and "chats send" with 3, and approving it prints the reply', async () => {
  const chat = await server.chat();
  const play = stage.play(pays('Ann'), tells);
  const piped = await evercrew.run(['chat', '--id', chat.id], { input: `${play.text}\nNever sent\n` });
  expect(piped.code).toBe(3);
  expect(piped.stderr).toMatch(/^The agent needs approval.*No further line was sent.*a reply \(waiting for an app/s);

  const [behind, answered] = await Promise.all([
    evercrew.run(['chats', 'send', chat.id, 'Behind']),
    evercrew.run(['chats', 'answer', chat.id, 'Yes']),
  ]);
  expect(behind).toMatchObject({ code: 3, stderr: expect.stringMatching(/waits behind an earlier turn.*"Ann"/s) });
  expectExplained(answered, /A call waits for approval: evercrew approvals --chat/);
  expect(await evercrew.ok('approvals', 'approve', idIn(piped.stderr), '--wait')).toBe('Paid.\n');
  expect(await evercrew.ok('chats', 'send', chat.id, 'After')).toBe('Echo: After\n');
  expect(await chat.replies()).toEqual(['Paid.', 'Echo: Behind', 'Echo: After']);
});

test('a piped chat shows the open approval of a job, not one of long ago, and takes it for no question', async () => {
  const chat = await server.chat();
  const held = await chat.dispatch(stage.play(pays('Ann'), pays('Bob')).text);
  const asking = await chat.dispatch(stage.play(asks('Which?')).text);
  await decide((await server.job(held.id, 'waiting_for_input')).pendingApprovals[0].id);
  await Promise.all([held, asking].map(({ id }) => server.job(id, 'waiting_for_input')));

  const { code, stderr } = await evercrew.run(['chat', '--id', chat.id]);
  expect({ code, payees: stderr.match(/"to": .*/g) }).toEqual({ code: 3, payees: ['"to": "Bob"'] });
  expect(stderr).toContain(`${held.id} (waiting for an approval)`);
  expect(await evercrew.ok('chats', 'answer', chat.id, 'That')).toBe(`Answered ${asking.id}.\n`);
});

test('at a terminal, calls are approved only by name and once seen whole, and jobs are steered', async () => {
  const chat = await server.chat();
  await chat.send(stage.play(pays('Ann', `${'line\n'.repeat(40)}last`), tells).text);
  const [short, long] = await until(async () => {
    const { approvals } = await server.get(`/v1/approvals?chat=${chat.id}`);
    return approvals.length === 2 && approvals.sort((a, b) => a.arguments.to.length - b.arguments.to.length);
  });
  const terminal = onTerminal(folder, ['chat', '--id', chat.id], { columns: 120 });
  await terminal.shows(`To see all: /show ${long.id}`);
  expect(await terminal.shows(`/approve ${short.id}`)).toMatch(/\? Needs your approval to call pay\n›$/);

  terminal.send('yes');
  await terminal.shows('That message waits, and approves nothing.');
  terminal.send('/approve');
  await terminal.shows('Not approved: name one of approval-');
  terminal.send(`/refuse ${short.id} Not  Ann`);
  await terminal.shows(`${short.id} was refused`);
  terminal.send('/approve');
  await terminal.shows(/last"\n +}\n +Not approved yet/);
  expect((await server.get(`/v1/approvals/${long.id}`)).status).toBe('open');
  terminal.send('/approve');
  await terminal.shows(/Their reason: Not {2}Ann Paid\.\n.*Echo: yes/s);

  const job = await chat.dispatch(stage.play(pays('Bob'), finishes('Steered.')).text);
  await terminal.shows(`? ${job.id} · needs your approval`);
  terminal.send('/steer job-gone Hurry');
  await terminal.shows(`Not steered: name one of ${job.id}.`);
  terminal.send('/steer Hurry up');
  await terminal.shows(`${job.id} was steered: Hurry up`);
  terminal.send('/refuse');
  await terminal.shows(/News: Steered\.\n\n›$/);
  terminal.type(KEYS.ctrlD);
  expect((await terminal.child.exited).code).toBe(0);
});

test('a run, a task and a turn that asks a peer each name the approval that they wait for', async () => {
  const task = () => stage.play(pays('Ann'), finishes('Done.')).text;
  const { name } = await save(server, { steps: [{ id: 'settle', agent: 'boss', task: task() }] });
  const asking = stage.play(calls('ask_agent', { agent: 'clerk', task: task() }), tells);
  const commands = [
    ['pipelines', 'run', name, '--id', 'held'],
    ['send', 'boss', task()],
    ['chats', 'send', (await server.chat()).id, asking.text],
  ].map((args) => evercrew.start(args));
  await until(() => commands.every(({ stderr }) => /approval-\w+\n/.test(stderr)));
  expect(commands.map(({ stderr }) => stderr.match(/^.* needs approval/m)[0])).toEqual([
    'settle needs approval',
    expect.stringMatching(/^job-\w+ needs approval/),
    expect.stringMatching(/job-\w+ needs approval/),
  ]);
  expect((await evercrew.run(['pipelines', 'show', 'held'])).stderr).toContain(idIn(commands[0].stderr));

  for (const { stderr, exited } of commands) {
    await decide(idIn(stderr));
    expect(await exited).toMatchObject({ code: 0, stdout: expect.stringContaining('Done.') });
  }
});
