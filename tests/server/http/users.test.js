import { asks, calls, dispatches, finishes } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { ended } from '../../support/pipelines.js';
import { filesHolding, until } from '../../support/processes.js';
import { sharedServer } from '../../support/server.js';
import { clientWith, credentialOf, signIn, USER_CREW } from '../../support/users.js';

const server = await sharedServer(USER_CREW);
const { stage } = server;
const nobody = clientWith(server, {});
const systemOf = (request) => request.messages[0].content;

test('every route declares who may call it, and shows a stranger nothing of the owner', async () => {
  const [owner, stranger] = [signIn(server, 'owner'), signIn(server, 'stranger')];
  const remembers = stage.play(calls('_sre_Memory_Remember', { text: 'A private fact.' }), 'A private reply.');
  const { path, turnId } = await owner.ask(remembers.text);
  const chat = path.split('/').at(-1);
  await owner.post(`${path}/messages?wait=true`, { text: 'Hi', id: 'last' });
  const asking = () => stage.play(asks('A private question?')).text;
  const job = await owner.post('/v1/jobs?wait=true', { chat, task: asking() });
  const held = await owner.post('/v1/jobs?wait=true', { agent: 'desk', task: stage.play(calls('send'), 'Sent.').text });
  const task = await owner.post('/v1/agents/clerk/tasks', { taskData: asking() });
  const steps = [{ id: 'a', agent: 'clerk', task: '{{input.task}}' }];
  await server.request('PUT', '/v1/pipelines/open', { access: 'users', steps });
  const run = await owner.post('/v1/pipelines/open/runs', { input: { task: stage.play(asks('?'), asks('?')).text } });
  const [memory] = (await owner.get('/v1/memories')).memories;
  const owned = {
    chats: chat,
    jobs: job.id,
    approvals: held.pendingApprovals[0].id,
    tasks: task.id,
    runs: run.id,
    memories: memory.id,
    schedules: (await owner.post('/v1/schedules', { agent: 'desk', task: 'A private task.', cron: '@yearly' })).id,
    files: (await owner.post('/v1/files?name=private', 'A private file.')).id,
    values: turnId.replace('turn', 'input'),
  };
  const shared = { agents: 'clerk', models: 'desk', pipelines: 'open', users: 'owner', 'model-calls': 'any' };
  const secrets = [...Object.values(owned), held.id, 'private', 'owner'];

  // What to send to each route that takes a body. The order is one in which the owner's calls all succeed.
  const bodies = {
    createChat: { agent: 'desk' },
    sendMessage: { text: 'Hi' },
    stopChat: {},
    forkChat: {},
    resendMessage: { messageId: 'last' },
    rewindChat: { messageId: 'last' },
    uploadFile: 'Hi',
    startJob: { agent: 'desk', task: 'Hi' },
    steerJob: { text: 'Hurry.' },
    answerJob: { answer: stage.play(asks('?')).text },
    cancelJob: {},
    decideApproval: { approved: true },
    startTask: { taskData: 'Hi' },
    cancelTask: {},
    savePipeline: { steps },
    startRun: { input: { task: 'Hi' } },
    cancelRun: {},
    retryRun: {},
    createChatCompletion: { model: 'desk', messages: [{ role: 'user', content: 'Hi' }] },
    prune: { olderThanMs: 0 },
    notify: { key: 'paid' },
    createSchedule: { agent: 'desk', task: 'Hi', cron: '@yearly' },
  };
  const operators = [
    'savePipeline',
    'deletePipeline',
    'forgetAgent',
    'prune',
    'getBacklog',
    'getMetrics',
    'deleteUser',
    'notify',
    'getModelCall',
  ];

  const { paths } = await owner.get('/openapi.json');
  const routes = Object.entries(paths).flatMap(([template, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({ template, method: method.toUpperCase(), ...operation })),
  );
  const rank = ({ method, operationId }) =>
    ({ GET: -1, DELETE: 100 })[method] ?? Object.keys(bodies).indexOf(operationId);
  for (const { template, method, operationId, requestBody, 'x-access': access } of routes.sort(
    (a, b) => rank(a) - rank(b),
  )) {
    const expected = operationId === 'health' ? 'public' : operators.includes(operationId) ? 'operator' : 'user';
    expect(access, operationId).toBe(expected);
    // Their own tests try what a stranger gets of the other protocols.
    if (/^\/(mcp|a2a)|\/ui\b/.test(template)) {
      expect(await nobody.status(method, template.replace(/\{\w+\}/g, 'desk')), operationId).toBe(401);
      continue;
    }
    expect(operationId in bodies, `a body for ${operationId}`).toBe(requestBody !== undefined);
    const kind = template.split('/')[2];
    const id = owned[kind] ?? shared[kind];
    expect(id !== undefined || !template.includes('{'), `an id for ${template}`).toBe(true);
    const call = [
      method,
      template.replace(/\{\w+\}/, id) + ({ listStepItems: '?step=a', uploadFile: '?name=a' }[operationId] ?? ''),
      bodies[operationId],
    ];

    expect(await nobody.status(...call), `${operationId} as no one`).toBe(access === 'public' ? 200 : 401);
    const strange = await stranger.request(...call);
    if (access === 'operator') {
      expect([strange.status, await owner.status(...call)], operationId).toEqual([403, 403]);
      continue;
    }
    if (kind in owned && template.includes('{')) {
      const missing = await stranger.request(method, call[1].replace(id, 'input-0'), call[2]);
      expect([strange.status, strange.text.replace(id, 'input-0')], operationId).toEqual([404, missing.text]);
    } else {
      expect(strange.status, `${operationId} as a stranger`).toBeLessThan(300);
      expect(
        secrets.filter((secret) => strange.text.includes(secret)),
        operationId,
      ).toEqual([]);
    }
    const own = await owner.request(...call);
    expect(own.status, `${operationId} as the owner: ${own.text}`).toBeLessThan(300);
  }
});

test("a filter or a body that names another user's thing finds nothing", async () => {
  const [ann, bob] = [signIn(server, 'ann-1'), signIn(server, 'bob-1')];
  const { id: chat } = await ann.post('/v1/chats', { agent: 'desk' });
  const { id: job } = await ann.post('/v1/jobs?wait=true', { agent: 'desk', task: 'Hi' });
  for (const query of [
    `jobs?chat=${chat}`,
    `summaries/jobs?chat=${chat}`,
    `approvals?chat=${chat}`,
    `approvals?job=${job}`,
    `schedules?chat=${chat}`,
  ])
    expect(await bob.status('GET', `/v1/${query}`), query).toBe(404);
  for (const list of [
    'chats',
    'jobs',
    'runs',
    'approvals',
    'memories',
    'schedules',
    'usage',
    'events',
    'tasks',
    'summaries/chats',
    'summaries/usage',
  ]) {
    expect(await bob.status('GET', `/v1/${list}?user=ann-1`), list).toBe(403);
    expect(await bob.status('GET', `/v1/${list}?user=bob-1`), list).toBe(200);
  }
  expect(await bob.status('POST', '/v1/jobs', { chat, task: 'Hi' })).toBe(404);
  expect((await server.request('POST', '/v1/jobs', { chat, task: 'Hi', user: 'bob-1' })).status).toBe(404);

  const completion = { model: 'desk', messages: [{ role: 'user', content: 'Hi' }] };
  const refused = await bob.request('POST', '/v1/chat/completions', completion, { 'evercrew-chat': chat });
  expect(refused).toMatchObject({ status: 404, body: { error: { code: 'not_found' } } });
  expect(await ann.status('POST', '/v1/chat/completions', completion, { 'evercrew-chat': chat })).toBe(200);
  expect((await ann.get(`/v1/chats/${chat}/messages`)).messages).toHaveLength(2);
});

test('an id that someone else holds is a conflict that shows nothing, whatever the content', async () => {
  const [ann, bob] = [signIn(server, 'ann-2'), signIn(server, 'bob-2')];
  await server.request('PUT', '/v1/pipelines/ids', {
    access: 'users',
    steps: [{ id: 'a', agent: 'clerk', task: 'Hi' }],
  });
  for (const [path, body, other] of [
    ['/v1/chats', { agent: 'desk' }, { agent: 'clerk' }],
    ['/v1/jobs', { agent: 'desk', task: 'Hi' }, { task: 'Other' }],
    ['/v1/agents/clerk/tasks', { taskData: 'Hi' }, { taskData: 'Other' }],
    ['/v1/schedules', { agent: 'desk', task: 'Hi', cron: '@yearly' }, { task: 'Other' }],
    ['/v1/pipelines/ids/runs', {}, { input: 1 }],
  ]) {
    const same = { ...body, id: 'taken' };
    expect(await ann.post(path, same)).toMatchObject({ id: 'taken', user: 'ann-2' });
    const upgraded = signIn(server, { user: 'ann-2', context: { plan: 'pro' } });
    expect(await upgraded.post(path, same)).toMatchObject({ id: 'taken' });
    const replies = [await bob.request('POST', path, same), await bob.request('POST', path, { ...same, ...other })];
    expect(
      replies.map(({ status }) => status),
      path,
    ).toEqual([409, 409]);
    expect(replies[0].text).toBe(replies[1].text);
    expect(replies[0].text).not.toContain('ann');
    expect((await server.request('POST', path, same)).status).toBe(409);
  }
});

test('two users may use one Idempotency-Key', async () => {
  const play = stage.play(calls('whoami'), 'One.', calls('whoami'), 'Two.');
  const call = [
    'POST',
    '/v1/chat/completions',
    { model: 'desk', user: 'x', messages: [{ role: 'user', content: play.text }] },
    { 'idempotency-key': 'k' },
  ];
  expect(await signIn(server, 'ann-3').status(...call)).toBe(200);
  expect(await signIn(server, 'ann-3').status(...call)).toBe(409);
  expect(await signIn(server, 'bob-3').status(...call)).toBe(200);
  expect([1, 3].map((index) => play.requests[index].results[0].user)).toEqual(['ann-3', 'bob-3']);
});

test("what has no owner is the operator's, who can also act for a user and filter by one", async () => {
  const user = 'auth0|ann 4/é@example.com';
  const ann = signIn(server, user);
  const unowned = await server.post('/v1/chats', { agent: 'desk' });
  const hers = await server.post('/v1/chats', { agent: 'desk', user, context: { plan: 'pro' } });
  const job = await server.post('/v1/jobs?wait=true', { agent: 'desk', task: 'Hi', user });

  expect(unowned).not.toHaveProperty('user');
  expect(await ann.status('GET', `/v1/chats/${unowned.id}`)).toBe(404);
  const filter = `?user=${encodeURIComponent(user)}`;
  for (const prefix of ['/v1', '/v1/summaries']) {
    for (const lists of [(name) => ann.get(`${prefix}/${name}`), (name) => server.get(`${prefix}/${name}${filter}`)]) {
      expect((await lists('chats')).chats).toMatchObject([{ id: hers.id, user }]);
      expect((await lists('jobs')).jobs).toMatchObject([{ id: job.id, user }]);
    }
  }
  const events = await server.follow(`/v1/events${filter}`);
  await events.next('WorkerCompleted');
  expect(new Set(events.events.map(({ data }) => `${data.user} ${data.jobId}`))).toEqual(
    new Set([`${user} ${job.id}`]),
  );

  const play = stage.play(calls('whoami'), 'Done.');
  expect(await ann.post(`/v1/chats/${hers.id}/messages?wait=true`, { text: play.text })).toMatchObject({ user });
  expect(play.requests[1].results[0].context).toEqual({ plan: 'pro' });
});

test('a user cannot send a user or a context', async () => {
  const ann = signIn(server, 'ann-5');
  const { id } = await ann.post('/v1/chats', { agent: 'desk' });
  for (const [path, body] of [
    ['/v1/chats', { agent: 'desk' }],
    [`/v1/chats/${id}/messages`, { text: 'Hi' }],
    ['/v1/jobs', { agent: 'desk', task: 'Hi' }],
    ['/v1/jobs', { chat: id, task: 'Hi' }],
    ['/v1/agents/desk/tasks', { taskData: 'Hi' }],
    ['/v1/pipelines/open/runs', {}],
  ]) {
    for (const claim of [{ user: 'bob' }, { user: 'ann-5' }, { context: { plan: 'pro' } }, { context: null }])
      expect(await ann.status('POST', path, { ...body, ...claim }), path).toBe(403);
  }
});

test('the behavior and the skills fit the user, by the context of their latest message', async () => {
  const pro = signIn(server, { user: 'ann-6', context: { plan: 'pro', since: '2026-01-01' } });
  const first = stage.play(calls('pro_only'), 'Done.');
  const { path } = await pro.ask(first.text);
  expect(systemOf(first.requests[0])).toMatch(/^You serve ann-6 on the pro plan\./);
  expect(first.requests[1].results).toMatchObject([{ user: 'ann-6', context: { plan: 'pro' }, isDate: true }]);

  for (const context of [{ plan: 'free' }, undefined]) {
    await pro.post(`${path}/messages?wait=true`, { text: 'Hi' });
    const downgraded = signIn(server, { user: 'ann-6', context });
    const [task, later] = [stage.play(finishes('Done.')), stage.play(calls('pro_only'), 'Refused.')];
    await downgraded.post('/v1/jobs?wait=true', { chat: path.split('/').at(-1), task: task.text });
    await downgraded.post(`${path}/messages?wait=true`, { text: later.text });
    for (const request of [task.requests[0], later.requests[0]]) {
      expect(systemOf(request)).toMatch(/^You serve ann-6 on the free plan\./);
      expect(request.tools).not.toContain('pro_only');
    }
    expect(later.requests[1].results[0].error).toMatch(
      /^There is no skill "pro_only"\. The skills are: (?!.*pro_only)/,
    );
  }
});

test('a context that does not fit is refused at admission, and a behavior that throws fails its turn', async () => {
  const { id } = await signIn(server, 'ann-7').post('/v1/chats', { agent: 'desk' });
  const odd = signIn(server, { user: 'ann-7', context: { plan: 'gold' } });
  for (const reply of [
    await odd.request('POST', '/v1/chats', { agent: 'desk' }),
    await odd.request('POST', `/v1/chats/${id}/messages`, { text: 'Hi' }),
    await odd.request('POST', '/v1/agents/desk/tasks', { taskData: 'Hi' }),
    await odd.request('POST', '/v1/chat/completions', { model: 'desk', messages: [{ role: 'user', content: 'Hi' }] }),
    await server.request('POST', '/v1/jobs', { agent: 'desk', task: 'Hi', context: { plan: 'gold' } }),
  ]) {
    expect(reply.status).toBe(400);
    expect(reply.body.error.message).toMatch(/^The context does not fit the contextSchema of "desk"\. plan: /);
  }
  expect(await signIn(server, 'cursed').ask('Hi')).toMatchObject({
    status: 'failed',
    error: 'In the agent "desk", the behavior failed: The profile service is down.',
  });
});

test('jobs, peers, steps and nested runs inherit the user and the context, also after kill -9', async () => {
  const context = { plan: 'pro' };
  const ann = signIn(server, { user: 'ann-8', context });
  const peer = stage.play(asks('Go on?'));
  const task = stage.play(calls('ask_agent', { agent: 'clerk', task: peer.text }), finishes('Done.'));
  const step = stage.play(calls('whoami'), finishes('Done.'));
  await server.request('PUT', '/v1/pipelines/inner', { steps: [{ id: 'a', agent: 'desk', task: step.text }] });
  await server.request('PUT', '/v1/pipelines/outer', { access: 'users', steps: [{ id: 'b', pipeline: 'inner' }] });
  await ann.ask(stage.play(dispatches(task.text), 'Started.').text);
  const asking = await until(async () => (await ann.get('/v1/jobs?status=waiting_for_input')).jobs[0]);

  await server.process.kill('SIGKILL');
  await server.start();
  const answer = stage.play(calls('whoami'), finishes('Done.'));
  await ann.post(`/v1/jobs/${asking.id}/answer`, { answer: answer.text });
  await ended(server, await ann.post('/v1/pipelines/outer/runs', {}));
  await until(async () => (await ann.get('/v1/jobs?status=completed')).jobs.length === 3);

  expect(answer.requests[1].results).toMatchObject([{ user: 'ann-8', context: { plan: 'pro', caller: 'desk' } }]);
  expect(step.requests[1].results).toMatchObject([{ user: 'ann-8', context }]);
  expect((await ann.get('/v1/runs')).runs.map(({ pipeline, user }) => [pipeline, user])).toEqual([
    ['outer', 'ann-8'],
    ['inner', 'ann-8'],
  ]);
  expect((await ann.get('/v1/pipelines')).pipelines.map(({ name }) => name)).not.toContain('inner');
  expect(await ann.status('GET', '/v1/pipelines/inner')).toBe(404);
  expect(await ann.status('POST', '/v1/pipelines/inner/runs', {})).toBe(404);
});

test("only the operator decides an approval, unless its skill's approver is the user", async () => {
  const ann = signIn(server, 'ann-9');
  const hold = async (skill) => {
    const task = stage.play(calls(skill), finishes('Done.')).text;
    return (await ann.post('/v1/jobs?wait=true', { agent: 'desk', task })).pendingApprovals[0];
  };
  const [refund, other, send, open] = [
    await hold('refund'),
    await hold('refund'),
    await hold('send'),
    await hold('send'),
  ];
  expect([refund, send]).toMatchObject([{ approver: 'operator', user: 'ann-9' }, { approver: 'user' }]);
  for (const approved of [true, false])
    expect(await ann.status('POST', `/v1/approvals/${refund.id}`, { approved })).toBe(403);

  const before = Date.now();
  await signIn(server, { operator: true, user: 'support-7' }).post(`/v1/approvals/${refund.id}`, { approved: true });
  await server.post(`/v1/approvals/${other.id}`, { approved: false });
  await ann.post(`/v1/approvals/${send.id}`, { approved: true });

  const { approvals } = await ann.get('/v1/approvals?status=decided');
  expect(approvals.map(({ id, status, decidedBy }) => [id, status, decidedBy])).toEqual([
    [refund.id, 'approved', 'support-7'],
    [other.id, 'refused', 'operator'],
    [send.id, 'approved', 'ann-9'],
  ]);
  for (const { decidedAt } of approvals) expect(decidedAt).toBeGreaterThanOrEqual(before);
  expect((await ann.get('/v1/approvals')).approvals.map(({ id }) => id)).toEqual([open.id]);
  expect((await ann.get('/v1/approvals?status=all')).approvals).toHaveLength(4);
  expect(await signIn(server, 'trusted').ask(stage.play(calls('send'), 'Sent.').text)).toMatchObject({ text: 'Sent.' });
});

test('an authenticate that throws, or names nobody, refuses the request and logs no credential', async () => {
  const secret = 'secret-0123456789';
  expect(await clientWith(server, { authorization: `Bearer ${secret}` }).status('GET', '/v1/chats')).toBe(401);
  for (const identity of [null, false, {}, { user: '' }, { operator: false }, { user: 'ann', expiresAt: 1 }])
    expect(await signIn(server, identity).status('GET', '/v1/chats'), JSON.stringify(identity)).toBe(401);
  for (const identity of [true, { user: 7 }, { user: 'a\0b' }, { operator: 'yes' }, { user: 'ann', role: 'admin' }])
    expect(await signIn(server, identity).status('GET', '/v1/chats'), JSON.stringify(identity)).toBe(500);

  const printed = () => server.process.stdout + server.process.stderr;
  await until(() => printed().includes('authenticate threw') && printed().includes('has no field'));
  expect(printed()).not.toContain(secret);
  expect(filesHolding(server.folder.dataDir, credentialOf({ user: 'ann-9' }))).toEqual([]);
});

test("another site's page cannot act with a user's cookie", async () => {
  const ann = clientWith(server, { cookie: `session=${credentialOf({ user: 'ann-10' })}` });
  const create = (headers) => ann.status('POST', '/v1/chats', { agent: 'desk' }, headers);
  expect(await create({ origin: 'https://other.example' })).toBe(403);
  expect(await create({ origin: server.url, 'sec-fetch-site': 'same-site' })).toBe(403);
  expect(await create({ origin: server.url })).toBe(201);
  expect(await create({ origin: 'https://proxy.example', 'sec-fetch-site': 'same-origin' })).toBe(201);
});
