// What the console shows is what is true, and nothing that is typed gets lost.

import { asks, calls, fails, finishes, stalls } from 'evercrew/testing';
import { describe, expect, test } from 'vitest';
import { holdBacklog, ONE_MODEL_CALL } from '../support/backlog.js';
import { CONSOLE_CREW } from '../support/console-crew.js';
import { remoteAgent, save } from '../support/pipelines.js';
import { sharedServer, startServer } from '../support/server.js';
import { gate } from '../support/stage.js';
import { credentialOf, OPERATOR_TOKEN } from '../support/users.js';
import { audit, button, crew, hasChromium, link, messages, sees, sharedBrowser, type } from './support.js';

const visit = await sharedBrowser();
const server = hasChromium ? await sharedServer(CONSOLE_CREW) : undefined;
const stage = server?.stage;
const open = async (address, options) => (await visit(server, { token: OPERATOR_TOKEN, ...options })).open(address);
const run = (task, more) => server.post('/v1/jobs?wait=true', { agent: 'desk', task, ...more });
const poll = (read) => expect.poll(read, { timeout: 60_000 });
const composer = (page) => page.getByRole('textbox', { name: 'Message' });

/** Holds the page's requests to this path until the gate opens. */
async function hold(page, path) {
  const { open: release, opened } = gate();
  await page.route(path, (route) => opened.then(() => route.continue()));
  return release;
}

describe.skipIf(!hasChromium)('what is shown', () => {
  test("an approval's hidden characters are seen, and a second click does not decide the next", async () => {
    const jobs = [];
    for (const to of ['a\u202eb\u200b\u{e0041}', 'c'])
      jobs.push(await run(stage.play(calls('refund', { to }), 'Done.').text));
    const page = await open('inbox');
    await sees(page, '"aU+202EbU+200BU+E0041"');
    await audit(page, 'hidden-characters');
    const { x, y } = await button(page, 'Approve').first().boundingBox();
    await page.mouse.click(x + 10, y + 10);
    await poll(() => button(page, 'Approve').count()).toBe(1);
    await page.mouse.click(x + 10, y + 10);
    await button(page, 'Approve this one too?').waitFor();
    expect((await server.get('/v1/approvals')).approvals.map(({ jobId }) => jobId)).toEqual([jobs[1].id]);
    await page.mouse.click(x + 10, y + 10);
    await server.job(jobs[1].id, 'completed');
  });

  test('the operator sees a backlog, and a job in it says what it waits for', async () => {
    const busy = await startServer({ env: ONE_MODEL_CALL });
    const { last, release } = await holdBacklog(busy);
    const page = await (await visit(busy)).open(`jobs/${last.id}`);
    await sees(page, 'Waiting for capacity');
    const banner = page.getByText(/New work is waiting for capacity\. The backlog holds \d+ items?, the oldest for/);
    await banner.waitFor();
    await audit(page, 'backlog');
    release();
    await banner.waitFor({ state: 'hidden' });
  });

  test('a second click on Stop does not stop the next turn', async () => {
    const chat = await server.chat({ agent: 'desk' });
    for (const text of ['One', 'Two']) await chat.send(stage.play(stalls(text)).text);
    const page = await open(`chats/${chat.id}`);
    await sees(messages(page), 'One');
    await button(page, 'Stop').dblclick();
    await sees(messages(page), 'Two');
    await poll(async () => {
      await page.mouse.down();
      await page.mouse.up();
      return button(page, 'Stop this one too?').count();
    }).toBe(1);
    expect((await server.get(chat.path)).status).toBe('busy');
    await server.post(`${chat.path}/stop`, {});
  });

  test('data keeps its characters, and a text has a raw view, Copy and a way to its rest', async () => {
    const data =
      '2*3*4 and x**2 + y**2 in __init__.py or C:\\x\\.config, ~5 to ~6, src/*.ts and lib/*.js\n\n[2]: some/path\n\n*So* it is **done**.';
    const chat = await server.chat({ agent: 'desk' });
    await chat.ask(stage.play(data).text);
    const page = await open(`chats/${chat.id}`, { permissions: ['clipboard-read', 'clipboard-write'] });
    const text = page.locator('.reply .long-text');
    expect((await text.locator('.prose').innerText()).replace(/\n+/g, '\n\n')).toBe(
      data.replace('*So* it is **done**', 'So it is done'),
    );
    await button(text, 'Show the raw text').click();
    expect(await text.locator('pre').innerText()).toBe(data);

    const question = `${'A long question. '.repeat(1000)}The end?`;
    const job = await run(stage.play(asks(question)).text);
    await page.goto(`${server.url}/#/jobs/${job.id}`);
    const asked = page.getByRole('group', { name: 'Question' });
    await button(asked, 'Copy').click();
    await poll(() => page.evaluate(() => navigator.clipboard.readText())).toBe(question);
    await button(asked, 'Show all').click();
    await sees(asked, 'The end?');
    await server.post(`/v1/jobs/${job.id}/cancel`, {});
  });

  test('an empty reply, a refusal, a cancellation, a partial result and a failed refresh all say so', async () => {
    const chat = await server.chat({ agent: 'desk' });
    await chat.ask(stage.play('').text);
    const page = await open(`chats/${chat.id}`, { expected: /500/ });
    await sees(page, 'The model wrote no reply.');
    const job = await chat.dispatch(
      stage.play({ ...calls('refund'), text: 'Half the work.' }, fails(400, 'Gone.')).text,
    );
    await button(crew(page), 'Refuse…').click();
    await type(crew(page), 'Reason', 'Too dear');
    await sees(messages(page), 'refund · Refused by the operator: Too dear');
    await server.post(`/v1/jobs/${(await chat.dispatch(stage.play(stalls()).text)).id}/cancel`, {});
    await sees(messages(page), '· Cancelled');
    await audit(page, 'happenings');

    await link(crew(page), job.task).click();
    await sees(page.getByRole('region', { name: 'Partial result' }), 'Half the work.');
    await poll(() => page.locator('.span .pill').allInnerTexts()).toEqual(['Refused', 'Failed']);
    await audit(page, 'job-failed');
    await page.route('**/summary', (route) =>
      route.fulfill({ status: 500, json: { error: { code: 'INTERNAL', message: 'It broke.' } } }),
    );
    await sees(page, /This page may be out of date\. It broke\./);
    await page.unroute('**/summary');
    await page.getByText('may be out of date').waitFor({ state: 'hidden' });
  });
});

describe.skipIf(!hasChromium)('typing', () => {
  test("goes on through a new chat's first message, and Enter works while a send is under way", async () => {
    const page = await open('chats?agent=desk');
    const release = await hold(page, '**/messages');
    await composer(page).click();
    await page.keyboard.type('One\nTwo\nThree, going');
    release();
    await page.keyboard.type(' on and on and on', { delay: 20 });
    await sees(messages(page), 'Echo: Two');
    await page.keyboard.type('.\n');
    await poll(() => messages(page).locator('.bubble .plain').allInnerTexts()).toEqual([
      'One',
      'Two',
      'Three, going on and on and on.',
    ]);
  });

  test('a first message that is refused stays in its field, and leaves no chat', async () => {
    await (await server.chat({ agent: 'limited', user: 'fay' })).ask('The one message of this minute');
    const page = await open('chats?agent=limited', { token: credentialOf({ user: 'fay' }), expected: /429/ });
    await type(page, 'Message', 'Hello');
    await sees(page.getByRole('alert'), 'messagesPerMinute');
    expect(await composer(page).inputValue()).toBe('Hello');
    expect((await server.get('/v1/chats?user=fay')).chats).toHaveLength(1);
  });

  test('a steer outlives its job, and no key of it is taken for a shortcut', async () => {
    const chat = await server.chat({ agent: 'desk' });
    const end = gate();
    await chat.dispatch(stage.play(stalls()).text);
    const job = await chat.dispatch(stage.play(() => end.opened.then(() => finishes('Done.'))).text);
    const page = await open(`chats/${chat.id}`);
    await button(crew(page).getByRole('article').filter({ hasText: job.task }), 'Steer').click();
    await page.keyboard.type('Please be');
    end.open();
    await sees(crew(page), 'it can no longer be steered');
    await page.keyboard.type('gin again');
    expect(await page.getByRole('textbox', { name: 'Guidance' }).inputValue()).toBe('Please begin again');
  });

  test('a draft outlives its tab, and not signing out', async () => {
    const { open: openTab } = await visit(server, { token: OPERATOR_TOKEN });
    const first = await openTab();
    await composer(first).fill('Half a thought');
    await first.close();
    const second = await openTab();
    expect(await composer(second).inputValue()).toBe('Half a thought');
    await button(second, 'Sign out').click();
    expect(await second.evaluate(() => JSON.stringify(localStorage))).not.toContain('thought');
    await second.getByLabel('Token').fill(OPERATOR_TOKEN);
    await second.keyboard.press('Enter');
    expect(await composer(second).inputValue()).toBe('');
  });

  test('Back finds the filters and the scroll position again', async () => {
    await Promise.all(Array.from({ length: 12 }, (_, index) => run(`Row ${index}`, { agent: 'brief' })));
    const page = await open('jobs?agent=brief', { viewport: { width: 1000, height: 400 } });
    const scrolled = () => page.locator('.page-scroll').evaluate((box) => Math.round(box.scrollTop));
    const last = page.locator('tbody .title-link').nth(11);
    await last.scrollIntoViewIfNeeded();
    await page.evaluate(() => new Promise(requestAnimationFrame));
    const before = await scrolled();
    expect(before).toBeGreaterThan(100);
    await last.click();
    await sees(page, 'Timeline');
    expect(await link(page.getByRole('main'), 'Jobs').getAttribute('href')).toBe('#/jobs?agent=brief');
    await page.goBack();
    await poll(scrolled).toBe(before);
  });
});

describe.skipIf(!hasChromium)('a run', () => {
  test("has a remote agent's items by name with their outcomes, and is not green if they failed", async () => {
    const slow = gate();
    const respond = (item) =>
      item === 'Oslo' ? 'Rain' : item === 'Lima' ? slow.opened : Promise.reject(new Error('No such city.'));
    const remote = await remoteAgent(server, respond, { security: { authToken: OPERATOR_TOKEN } });
    const steps = [remote.step('cities', '{{item}}', { forEach: '{{input}}', onError: 'continue' })];
    await save(server, { name: 'weather', steps });
    const start = async (input) =>
      `runs/${(await server.post('/v1/pipelines/weather/runs', { input })).id}?step=cities`;
    const page = await open(await start(['Oslo', 'Mu', 'Lima']));
    const panel = page.getByRole('complementary', { name: 'Step cities' });
    for (const text of ['Rain', 'No such city.']) await sees(panel, text);
    slow.open('Sun');
    await sees(page.locator('.page-head'), 'Partly failed');
    await sees(panel.locator('.items'), 'Sun');
    await audit(page, 'run-items');
    await link(panel, 'Oslo').click();
    await sees(page.getByRole('region', { name: 'The task' }), 'Rain');
    await page.goto(`${server.url}/#/${await start(['Mu'])}`);
    await page.locator('a.node.tone-bad').waitFor();
  });

  test("asks a nested run's question, draws steps in order, and offers a new run once its pipeline is mended", async () => {
    await save(server, {
      name: 'inner',
      steps: [{ id: 'ask', agent: 'desk', task: stage.play(asks('Which way?')).text }],
    });
    const side = ['a', 'b', 'c'].map((id) => ({ id, agent: 'desk', task: id, dependsOn: ['nested'] }));
    const join = { id: 'join', agent: 'desk', task: 'Join', dependsOn: ['a', 'b', 'c'] };
    await save(server, { name: 'outer', steps: [{ id: 'nested', pipeline: 'inner', input: {} }, ...side, join] });
    const { id } = await server.post('/v1/pipelines/outer/runs', { input: { city: 'Oslo' } });
    const page = await open(`runs/${id}`);
    await sees(page.getByRole('region', { name: 'Needs you' }), 'Which way?');
    await page.locator('.node').first().waitFor();
    const places = await page
      .locator('.graph-sheet li')
      .evaluateAll((all) => all.slice(1, 4).map((box) => box.offsetTop + box.offsetLeft));
    expect(places).toEqual(places.toSorted((first, second) => first - second));

    await type(page, 'Your answer', stage.play(fails(400, 'Lost.')).text);
    await button(page, 'Retry').waitFor();
    await save(server, { name: 'outer', steps: [{ id: 'mended', agent: 'desk', task: 'To {{input.city}}' }] });
    await sees(page, 'The pipeline has changed since this run began.');
    await audit(page, 'run-outdated');
    await button(page, 'New run with this input').click();
    await sees(page.getByRole('region', { name: 'Output' }), 'Echo: To Oslo');
  });
});
