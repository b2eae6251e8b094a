// The console in a real browser. The tests share one browser, and each group one server.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { asks, calls, dispatches, fails, finishes, says, stalls } from 'evercrew/testing';
import { describe, expect, test } from 'vitest';
import { ROOT, until } from '../support/processes.js';
import { joinAndLeave } from '../support/raw-socket.js';
import { sharedServer, startServer } from '../support/server.js';
import { gate, hangs } from '../support/stage.js';
import { audit, button, crew, hasChromium, link, messages, PHONE, sees, sharedBrowser, type } from './support.js';

const visit = await sharedBrowser();
const server = hasChromium ? await sharedServer() : undefined;
const stage = server?.stage;
const title = (page) => expect.poll(() => page.title());
const times = async (locator, text) => (await locator.innerText()).split(text).length - 1;

/** Text that streams its first part, and the rest once the gate opens. */
async function* held(first, { opened }, rest) {
  yield first;
  await opened;
  yield rest;
}

describe.skipIf(!hasChromium)('the console', () => {
  test('the worker story: dispatch, progress, steer, question, answer, result, timeline, delete', async () => {
    const [streaming, working] = [gate(), gate()];
    const chore = stage.chore(() => working.opened.then(() => ({ result: { rows: 42 } })));
    const task = stage.play(
      fails(503, 'Overloaded.'),
      { ...chore.call, text: 'Reading the sales.' },
      asks('Which **year**?'),
    );
    const answer = stage.play(finishes('Sales rose.'));
    const table = '\n\n| Year | Sales |\n| - | -: |\n| 2024 | 42 |\n\n```js\nconst total = 42;\n```';
    const prompt = stage.play(dispatches(task.text), says(held('A worker is **on it**.', streaming, table)));
    const page = await (await visit(server)).open();

    await page.getByRole('combobox', { name: 'Agent' }).selectOption('boss');
    await type(page, 'Message', prompt.text);
    await messages(page).locator('strong', { hasText: 'on it' }).waitFor();
    streaming.open();
    await messages(page).getByRole('cell', { name: '2024' }).waitFor();
    await sees(messages(page).locator('pre'), 'const total = 42;');
    await messages(page).getByText('Dispatch a worker').click();
    await sees(messages(page).locator('details'), '"jobId"');

    await sees(crew(page), 'Calling: work');
    await sees(crew(page), 'Reading the sales.');
    await button(crew(page), 'Steer').click();
    await audit(page, 'chat-working');
    await type(crew(page), 'Guidance for the worker', 'Be brief.');
    await sees(crew(page), 'The worker reads it');
    working.open();

    await crew(page).locator('strong', { hasText: 'year' }).waitFor();
    await sees(messages(page), 'News: Which year?');
    expect(task.requests[2].steers).toEqual(['Be brief.']);
    await title(page).toMatch(/^\(1\) /);
    await audit(page, 'chat-question');
    await type(crew(page), 'Your answer', answer.text);
    await sees(messages(page), 'News: Sales rose.');
    await sees(crew(page), 'Completed');
    await title(page).toBe(`${prompt.text} · evercrew`);

    const before = await messages(page).locator('.prose, .bubble').allInnerTexts();
    await page.reload();
    await sees(messages(page), 'News: Sales rose.');
    expect(await messages(page).locator('.prose, .bubble').allInnerTexts()).toEqual(before);

    await link(crew(page), task.text).click();
    await sees(page, 'Waiting for an answer');
    const kinds = await page.locator('.span').evaluateAll((rows) => rows.map(({ classList }) => classList[2]));
    expect(kinds.join(' ').replaceAll('span-', '')).toBe('model retry model skill steer model wait model');
    const [job] = (await server.get('/v1/jobs')).jobs;
    const { spans } = await server.get(`/v1/jobs/${job.id}/timeline`);
    const drawn = await page
      .locator('.bar')
      .evaluateAll((bars) => bars.map(({ style }) => Number.parseFloat(style.width)));
    for (const [index, { startedAt, endedAt }] of spans.entries())
      expect(drawn[index]).toBeCloseTo((100 * (endedAt - startedAt)) / (spans.at(-1).endedAt - job.createdAt), 2);
    await page.locator('.span-skill summary').click();
    await sees(page.locator('.span-skill'), '"rows"');
    const { ui, namespace } = (await server.get('/healthz')).temporal;
    expect(await link(page, 'Open in the Temporal UI').getAttribute('href')).toBe(
      `${ui}/namespaces/${namespace}/workflows/${encodeURIComponent(job.workflowId)}`,
    );
    await audit(page, 'job');

    await link(page.getByRole('navigation', { name: 'Chats' }), prompt.text).click();
    await button(page, 'Delete this chat').click();
    await audit(page, 'delete');
    await button(page, 'Delete').click();
    await sees(page, 'Your chats will be listed here.');
    expect((await server.get('/v1/chats')).chats).toEqual([]);
  });

  test('on a phone: waiting says why, stop keeps the text, the plan ticks off, and a job is cancelled', async () => {
    const chat = await server.chat({ agent: 'planner' });
    const page = await (await visit(server, { viewport: PHONE })).open(`chats/${chat.id}`);
    await type(page, 'Message', stage.play(...Array(5).fill(fails(429, 'Slow down.', { retryAfterSeconds: 30 }))).text);
    await sees(messages(page), /Waiting for the model.*Slow down/);
    await type(page, 'Message', stage.play(stalls('Half a thought')).text);
    await sees(messages(page), 'Queued');
    await audit(page, 'chat-waiting');
    await button(page, 'Stop').click();
    await sees(messages(page), 'Half a thought');
    await until(async () => (await page.getByText('Waiting for the model').count()) === 0);
    await button(page, 'Stop').press('Enter');
    await expect.poll(() => times(messages(page), 'Stopped.')).toBe(2);
    expect(await times(messages(page), 'Half a thought')).toBe(1);
    await type(page, 'Message', stage.play(fails(400, 'No such model.')).text);
    await sees(messages(page), /The reply failed.*No such model/);

    await button(page, 'Crew').click();
    const tasksList = { a: 'Gather the figures', b: 'Write them up' };
    await chat.ask(stage.play(calls('_sre_Plan_Tasks', { tasksList }), 'Planned.').text);
    await sees(crew(page), '0 of 2 done');
    await chat.ask(stage.play(calls('_sre_UpdateTasks', { taskId: 'a', status: 'completed' }), 'Done.').text);
    await sees(crew(page), '1 of 2 done');
    const job = await chat.dispatch(stage.play(stalls('Thinking aloud')).text);
    await sees(crew(page), 'Thinking aloud');
    await audit(page, 'plan');
    await button(crew(page), 'Cancel').click();
    await button(page, 'Cancel the job').click();
    await sees(crew(page), 'Cancelled');
    await server.job(job.id, 'cancelled');

    await button(page, 'Menu').click();
    await link(page, 'Jobs').click();
    await page.getByRole('cell', { name: 'Cancelled' }).waitFor();
    await button(page, 'Menu').click();
    await audit(page, 'menu');
  });

  test('the inbox counts and settles approvals and questions, by keyboard too', async () => {
    const [allowed, refused] = [stage.chore({ result: 'Paid.' }), stage.chore()];
    const chat = await server.chat();
    await chat.send(stage.play(allowed.callAs('guarded'), ({ results }) => `It said: ${results[0]}`).text);
    const page = await (await visit(server)).open(`chats/${chat.id}`);
    await sees(messages(page), 'to run?');
    await audit(page, 'chat-approval');
    const refusal = stage.play(refused.callAs('guarded'), ({ results }) => finishes(results[0].error));
    const guarded = await server.post('/v1/jobs?wait=true', { agent: 'boss', task: refusal.text });
    const asking = await server.post('/v1/jobs', { agent: 'boss', task: stage.play(asks('Red or blue?')).text });
    await title(page).toMatch(/^\(3\) /);

    for (const key of ['Escape', 'g', 'i']) await page.keyboard.press(key);
    await sees(page, 'Red or blue?');
    await audit(page, 'inbox');
    await page.keyboard.press('/');
    await page.keyboard.type(`${stage.play(finishes('Red.')).text}\n`);
    await server.job(asking.id, 'completed');

    const entry = page.getByRole('article').filter({ hasText: refusal.text });
    await button(entry, 'Refuse…').press('Enter');
    await type(entry, 'Reason', 'Too dear');
    expect((await server.job(guarded.id, 'completed')).result).toContain('Too dear');
    await title(page).toMatch(/^\(1\) /);
    expect([allowed.runs, refused.runs]).toEqual([[], []]);
    await button(page, 'Approve').press('Enter');
    await sees(page, 'Nothing needs you');
    await title(page).toBe('Inbox · evercrew');
    await audit(page, 'inbox-empty');
    await page.goBack();
    await sees(messages(page), 'It said: Paid.');
  });

  test('a run fills in its graph, asks, is cancelled, fails, and is retried', async () => {
    const slow = gate();
    const items = [
      stage.play(finishes('One.')),
      stage.play(() => slow.opened.then(() => asks('Go on?')), finishes('Two.')),
    ];
    const last = stage.play(fails(400, 'No such model.'), finishes('All **done**.'));
    const steps = [
      { id: 'research', agent: 'boss', forEach: '{{input.topics}}', task: '{{item}}' },
      { id: 'audit', agent: 'boss', task: 'Never.', when: false },
      { id: 'draft', agent: 'boss', task: stage.play(finishes('A draft.')).text, dependsOn: ['research'] },
      { id: 'publish', agent: 'boss', task: last.text, dependsOn: ['research', 'draft', 'audit'] },
    ];
    await server.request('PUT', '/v1/pipelines/report', { description: 'Writes the weekly report.', steps });
    const page = await (await visit(server)).open('pipelines');
    await link(page, 'Writes the weekly report.').click();
    await sees(page, 'For each item');
    expect(JSON.parse(await page.getByRole('textbox').inputValue())).toEqual({ topics: [] });
    await type(page, 'Input', '{"topics": [', 'Control+Enter');
    await sees(page, 'The input is not valid JSON');
    await audit(page, 'pipeline');
    await type(page, 'Input', JSON.stringify({ topics: items.map(({ text }) => text) }), 'Control+Enter');

    const node = (id) => page.locator('a.node', { hasText: id });
    await sees(node('research'), '1/2');
    await sees(node('audit'), 'Skipped');
    slow.open();
    await sees(page, 'Go on?');
    await node('research').click();
    await link(page.getByRole('complementary', { name: 'Step research' }), items[1].text).waitFor();
    await audit(page, 'run');
    await link(page, 'Close the step').click();

    await button(page, 'Cancel').click();
    await button(page, 'Cancel the run').click();
    await button(page, 'Retry').click();
    await sees(node('publish'), 'Failed');
    await sees(page.getByRole('alert'), 'No such model.');
    await audit(page, 'run-failed');
    await button(page, 'Retry').click();
    await page.getByRole('region', { name: 'Output' }).locator('strong', { hasText: 'done' }).waitFor();
    expect(items[0].requests).toHaveLength(1);
    await link(page, 'Pipelines').click();
    await page.getByRole('cell', { name: '4/4' }).waitFor();
    await audit(page, 'pipelines');
  });

  test('the swarm shows agents and their mail, and sends tasks', async () => {
    await joinAndLeave(server, 'far away/1');
    const page = await (await visit(server)).open('swarm');
    await link(page, 'far away/1').click();
    await type(page, 'Task', '{"city": "Oslo"}', 'Control+Enter');
    await sees(page, 'is not connected');
    await sees(page, '1 message waiting');
    await audit(page, 'agent');
    await link(page.getByRole('main'), 'Swarm').click();
    await sees(link(page, 'far away/1'), 'Offline');
    await sees(link(page, 'Plain'), 'chat');
    await audit(page, 'swarm');
    await link(page.getByRole('main'), 'The Boss').click();
    await type(page, 'Task', stage.play(finishes('Task done.')).text, 'Control+Enter');
    await sees(page.getByRole('region', { name: 'The task' }), 'Task done.');
  });

  test('jobs are filtered and paged, each list at an address of its own', async () => {
    const chat = await server.chat();
    const tasks = Array.from({ length: 26 }, (_, index) => (index < 3 ? stage.play(hangs).text : `Queued ${index}`));
    for (const task of tasks) await chat.dispatch(task);
    const page = await (await visit(server)).open('jobs');
    const shown = () => expect.poll(() => page.locator('tbody .title-link').allInnerTexts());
    await shown().toEqual(tasks.slice(1).reverse());
    await audit(page, 'jobs');
    await link(page, 'Older').click();
    await link(page, tasks[0]).waitFor();
    await link(page, 'Running').click();
    await page.reload();
    await shown().toEqual(tasks.slice(0, 3).reverse());
    await page.getByRole('combobox', { name: 'Agent' }).selectOption('plain');
    await sees(page, 'No job matches');
    await page.goto(`${server.url}/#/chats/${chat.id}`);
    await link(crew(page), tasks[0]).waitFor();
    await page.close();
    await server.request('DELETE', chat.path);
  });

  test('hostile text stays text', async () => {
    const html = '<img src=x onerror="window.hit=1"><script>window.hit=1</script><style>*{display:none}</style>';
    const markdown = [
      html,
      `![pixel](${server.url}/pixel.png) ![](data:image/svg+xml,x)`,
      '[one](javascript:window.hit=1) [two](JaVaScRiPt&colon;hit=1) <javascript:hit=1> [three](data:text/html,x) [four](/v1/chats)',
      '[five][ref] [fine](https://example.com/ "\\" onmouseover=\\"hit=1")\n\n[ref]: javascript:hit=1',
      `| ${html} |\n| - |\n| <iframe src=x></iframe><form><input autofocus onfocus=hit=1> |`,
      `\`\`\`"><img src=x>\n${html}\n\`\`\``,
      `- [x] ${'wide'.repeat(200)}`,
    ].join('\n\n');
    const chat = await server.chat();
    await chat.ask(html);
    await chat.ask(
      stage.play({ ...stage.chore({ result: { html } }).call, text: markdown }, calls(html), '>'.repeat(9000)).text,
    );
    const job = await chat.dispatch(stage.play(asks(markdown)).text);
    await joinAndLeave(server, html.slice(0, 34));
    const { open, requests } = await visit(server);
    const page = await open(`chats/${chat.id}`);
    const isInert = async () => {
      expect(await page.locator('body :is(img, script, style, iframe, input[onfocus], [onmouseover])').count()).toBe(0);
      expect(await page.evaluate(() => window.hit)).toBeUndefined();
    };

    await sees(messages(page), 'News:');
    await sees(crew(page), 'The worker asks');
    expect(await messages(page).locator('.bubble').first().innerText()).toBe(html);
    expect(await page.title()).toContain('<img src=x');
    for (const call of await page.locator('.call summary').all()) await call.click();
    await sees(page.locator('.call .value'), '<script>');
    await messages(page).getByText('one', { exact: true }).first().click();
    const hrefs = await page.locator('.prose a[href]').evaluateAll((links) => links.map(({ href }) => href));
    expect(new Set(hrefs)).toEqual(new Set([`${server.url}/pixel.png`, 'https://example.com/']));
    await isInert();
    await audit(page, 'hostile');
    for (const address of ['inbox', `jobs/${job.id}`, 'swarm', `swarm/${encodeURIComponent(html.slice(0, 34))}`]) {
      await page.goto(`${server.url}/#/${address}`);
      await sees(page.getByRole('main'), '<img src=x');
      await isInert();
    }
    expect(requests.filter((url) => /pixel|\/x$/.test(url))).toEqual([]);
    await server.post(`/v1/jobs/${job.id}/cancel`);
  });

  test('a long chat opens at its end, and 5 MB is fetched on request and drawn a part at a time', async () => {
    const chat = await server.chat();
    for (let count = 1; count <= 26; count++) await chat.send(`Message ${count}!`);
    const big = `${'A line of a very long result.\n'.repeat(175_000)}The end.`;
    await chat.ask(stage.play(stage.chore({ result: big }).call, 'That was long.').text);
    const { open, requests } = await visit(server);
    const page = await open(`chats/${chat.id}`);
    await sees(messages(page), 'That was long.');
    expect(await page.locator('.turn').count()).toBe(25);
    const isInView = (text) =>
      page.getByText(text, { exact: true }).evaluate((node) => {
        const { top, bottom } = node.getBoundingClientRect();
        return top > 0 && bottom < innerHeight;
      });
    await expect.poll(() => isInView('That was long.')).toBe(true);

    await page.locator('.call summary').click();
    expect(requests.filter((url) => url.includes('/values/'))).toEqual([]);
    await button(page, 'Show all').click();
    await sees(page, 'Part 1 of 176');
    await button(page, 'Next').click();
    await sees(page, 'Part 2 of 176');
    expect(await page.evaluate(() => document.body.textContent.length)).toBeLessThan(50_000);

    await button(page, 'Earlier messages').click();
    await sees(messages(page), 'Echo: Message 1!');
    expect(await page.locator('.turn').count()).toBe(27);
    expect(await isInView('Message 3!')).toBe(true);
  });

  test('eight tabs, each on a streaming chat, all stay live and can still send', async () => {
    const { open } = await visit(server);
    const release = gate();
    const pages = [];
    for (let index = 0; index < 8; index++) {
      const chat = await server.chat();
      await chat.send(stage.play(says(held(`Tab ${index} begins`, release, ' and ends.'))).text);
      pages.push(await open(`chats/${chat.id}`));
      await sees(messages(pages[index]), `Tab ${index} begins`);
    }
    await type(pages[0], 'Message', 'Still there?');
    await sees(messages(pages[0]), 'Queued');
    release.open();
    for (const [index, page] of pages.entries()) await sees(messages(page), `Tab ${index} begins and ends.`);
  });

  test('it streams with no shared worker too, and names what it cannot find', async () => {
    const { context, open } = await visit(server, { expected: /404/ });
    await context.addInitScript(() => delete window.SharedWorker);
    const page = await open();
    await type(page, 'Message', stage.play(stalls('On its own')).text);
    await sees(messages(page), 'On its own');
    await page.goto(`${server.url}/#/jobs/nope`);
    await sees(page.getByRole('alert'), 'There is no job "nope".');
    await audit(page, 'missing');
    await page.goto(`${server.url}/#/chats/%E0`);
    await sees(page, 'There is no such page');
  });

  test('behind a token, through kill -9 in mid-stream', async () => {
    const token = 'open-sesame-0123456789';
    const own = await startServer({ stage, env: { EVERCREW_TOKEN: token } });
    const { open, requests } = await visit(own, { expected: /401|503|net::ERR_/ });
    const page = await open();
    await page.getByLabel('Token').fill('wrong');
    await page.keyboard.press('Enter');
    await sees(page.getByRole('alert'), 'The token is wrong.');
    await audit(page, 'sign-in');
    await page.getByLabel('Token').fill(token);
    await page.keyboard.press('Enter');

    const prompt = stage.play(stalls('Once upon a time'), 'Once upon a time, it ended well.');
    await type(page, 'Message', prompt.text);
    await sees(messages(page), 'Once upon a time');
    await page.getByRole('textbox', { name: 'Message' }).fill('Typed meanwhile');
    await own.process.kill('SIGKILL');
    await own.folder.killTemporal();
    await sees(page, 'The server is away.');
    await button(page, 'Send').click();
    await sees(page.getByRole('alert'), 'cannot be reached');
    await audit(page, 'away');

    await own.start(undefined, new URL(own.url).port);
    await sees(messages(page), 'it ended well.');
    await page.getByText('The server is away.').waitFor({ state: 'hidden' });
    expect(await times(messages(page), 'Once upon a time')).toBe(1);
    expect(await times(messages(page), prompt.text)).toBe(1);

    // The server takes this message, but its reply is lost.
    await page.route('**/messages', (route) => route.fetch().then(() => route.abort()), { times: 1 });
    await button(page, 'Send').click();
    await sees(messages(page), 'Echo: Typed meanwhile');
    await page.reload();
    await button(page, 'Send').click();
    await expect.poll(() => page.getByRole('textbox', { name: 'Message' }).inputValue()).toBe('');
    const [chat] = (await own.get('/v1/chats')).chats;
    expect((await own.get(`/v1/chats/${chat.id}/messages`)).messages).toHaveLength(4);

    const other = await open('inbox');
    await button(other, 'Sign out').click();
    await page.getByLabel('Token').waitFor();
    expect([...requests, page.url()].filter((url) => url.includes(token))).toEqual([]);
  });

  test("a newcomer's first minutes with the example: an approval, and a pipeline", async () => {
    const module = join(ROOT, 'examples/assistant.ts');
    const demo = await startServer({ stage, module, env: { OPENAI_BASE_URL: '' } });
    demo.folder.write('guide.md', 'Retries stop at five.\nTimeouts are long.\n');
    const page = await (await visit(demo)).open();
    await sees(page, 'Scripted model');
    await audit(page, 'welcome');
    await page.getByRole('button', { name: /^Save a note/ }).click();
    await button(page, 'Approve').click();
    await sees(messages(page), 'I saved the note');
    expect(readdirSync(demo.folder.dataDir)).toContain('notes.md');

    await link(page, 'Pipelines').click();
    await button(page, 'Add an example').waitFor();
    await audit(page, 'pipelines-empty');
    await button(page, 'Add an example').click();
    await button(page, 'Run').click();
    await page.getByRole('cell', { name: 'Retries stop at five. (guide.md:1)' }).waitFor();
    await audit(page, 'run-done');
  });
});
